from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pmt

from risce._arrays import Array
from risce.blocks.base import FRAME_TAG, GAP_TAG, Block, checked_link
from risce.blocks.failures import WORK_DONE
from risce.files.capture_files import open_capture
from risce.files.captures import Capture, CaptureReader
from risce.link import Link

# For all antennas together. Few large calls leave the interpreter to the receiver.
_BUFFERED_SAMPLES = 2**21


class capture_source(Block):
    """A recording's K antennas out, as fast as they are taken, with a `risce_gap` tag where samples were lost.

    link: None takes the link inside the recording.
    files: one name or several, as `gr-risce estimate` takes them.
    format: "cf32" or "sc16", for raw files whose suffix does not say.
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
        self.link = capture.link
        super().__init__("risce capture source", None, [np.complex64] * self.link.antennas)
        if capture is not files:
            for warning in capture.warnings:
                self.logger.warn(warning)
        self._reader = CaptureReader(capture.streams)
        self._samples = capture.samples
        self._repeat = repeat
        self._segments = capture.segments
        self._starts = [segment.start for segment in capture.segments]
        self._position = 0
        buffer = min(max(_BUFFERED_SAMPLES // self.link.antennas, 2**14), 2**20)
        self.buffer_at_least(buffer)
        self.set_min_noutput_items(buffer // 4)

    def on_start(self) -> None:
        self._reader.seek(self._position)

    def on_stop(self) -> None:
        self._reader.close()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if self._position == self._samples:
            if not self._repeat:
                return WORK_DONE
            self._position = 0
            self._reader.seek(0)
            self.tag(0, GAP_TAG, pmt.from_long(0))
        count = min(*map(len, outputs), self._samples - self._position)
        self._reader.read([output[:count] for output in outputs])
        self._tag_segments(self._position, self._position + count)
        self._position += count
        return count

    def _tag_segments(self, first: int, end: int) -> None:
        starts = self._starts
        frame = self.link.frame_length
        for index in range(max(bisect_left(starts, first) - 1, 0), bisect_left(starts, end)):
            start, lost, starts_frame = self._segments[index]
            if lost is not None and start >= first:
                self.tag(start - first, GAP_TAG, pmt.from_long(lost))
            if starts_frame:
                # A frame that would be due just before the next segment is that segment's, come late.
                last = starts[index + 1] - frame // 2 if index + 1 < len(starts) else end
                for position in range(start + max(-((start - first) // frame), 0) * frame, min(last, end), frame):
                    self.tag(position - first, FRAME_TAG, pmt.PMT_T)
