"""The Capture Source block."""

from collections.abc import Sequence
from pathlib import Path

import pmt

from risce._arrays import Array
from risce.blocks.base import Block, checked_link, sample_ports
from risce.blocks.failures import WORK_DONE
from risce.blocks.pmts import FRAME_TAG, GAP_TAG
from risce.blocks.workarounds import wait_for_room
from risce.files.capture_files import open_capture
from risce.files.captures import Capture, CaptureReader
from risce.files.marks import frame_starts, gaps
from risce.link import Link
from risce.sync.clock import UNKNOWN_GAP

# For all antennas together. Few large calls leave the interpreter to the receiver.
_BUFFERED_SAMPLES = 2**21
_SMALLEST_BUFFER = 2**14
_LARGEST_BUFFER = 2**20


class capture_source(Block):
    """A recording's K antennas out, as fast as they are taken, with a `risce_gap` tag where samples were lost.

    link: None takes the link inside the recording.
    files: one name or several, as `gr-risce estimate` takes them.
    format: "cf32", "sc16", "cs8", "cu8" or "cf64", for raw files whose suffix does not say.
    repeat: start again at the end, after a gap.
    """

    def __init__(
        self,
        link: Link | None,
        files: str | Path | Sequence[str | Path] | Capture,
        format: str | None = None,
        repeat: bool = False,
    ) -> None:
        if isinstance(files, Capture):
            capture = files
        else:
            paths = [files] if isinstance(files, str | Path) else files
            capture = open_capture(paths, None if link is None else checked_link(link), format)
        antennas = capture.link.antennas
        super().__init__("risce capture source", capture.link, None, sample_ports(antennas))
        if capture is not files:
            for warning in capture.warnings:
                self.logger.warn(warning)
        self._capture = capture
        self._reader = CaptureReader(capture.streams)
        self._length = capture.samples
        self._repeat = repeat
        self._position = 0
        self.samples_sent = 0
        """In all, over every repeat and every restart."""
        self.buffer_at_least(min(max(_BUFFERED_SAMPLES // antennas, _SMALLEST_BUFFER), _LARGEST_BUFFER))

    def on_start(self) -> None:
        wait_for_room(self, 1 / 4)
        self._reader.seek(self._position)

    def on_stop(self) -> None:
        self._reader.close()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if self._position == self._length:
            if not self._repeat:
                return WORK_DONE
            self._position = 0
            self._reader.seek(0)
            self.tag(0, GAP_TAG, pmt.from_long(UNKNOWN_GAP))
        count = min(*map(len, outputs), self._length - self._position)
        self._reader.read([output[:count] for output in outputs])
        self._tag_segments(self._position, self._position + count)
        self._position += count
        self.samples_sent += count
        return count

    def _tag_segments(self, first: int, end: int) -> None:
        for position, lost in gaps(self._capture, first, end):
            self.tag(position - first, GAP_TAG, pmt.from_long(lost))
        for position in frame_starts(self._capture, first, end):
            self.tag(position - first, FRAME_TAG, pmt.PMT_T)
