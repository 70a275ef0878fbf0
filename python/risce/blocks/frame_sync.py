"""The Frame Sync block."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from risce._arrays import Array
from risce.blocks.base import Block, as_records, checked_link, limit_blas_threads, record_port, sample_ports
from risce.blocks.capture_source import capture_source
from risce.blocks.membership import upstream_of
from risce.blocks.overload import max_delay
from risce.blocks.pmts import FRAME_TAG
from risce.link import Link
from risce.receiver.warm_up import warm_up_sync
from risce.reporting.level_tap import LevelTap
from risce.sync.clock import SampleClock
from risce.sync.frame_sync import FrameSync

# More than the frames that one call can complete. Older tags belong to frames that were never found.
_REMEMBERED_TAGS = 1024


class frame_sync(Block):
    """K antennas' samples in; one record out for each frame's time, despread or else dropped with its cause.

    It needs no tags, and uses these on input 0: `rx_time` and `risce_gap` for lost samples, and
    `risce_frame`, which it passes on, and which gives the timing in a link without sync slots.
    """

    def __init__(self, link: Link) -> None:
        self._sync = FrameSync(checked_link(link))
        self.frames = self._sync.frames
        super().__init__("risce frame sync", link, sample_ports(link.antennas), [record_port(self.frames.dtype)])
        self.levels = LevelTap(link)
        self._clock = SampleClock(link.sample_rate)
        self._frame_tags: deque[tuple[int, Any]] = deque(maxlen=_REMEMBERED_TAGS)
        self._arrived = 0.0
        self._replay_lead: dict[int, int] = {}
        self.buffer_records(self.frames.dtype)
        limit_blas_threads()
        warm_up_sync(tracking=len(link.layouts) > 1, wideband=link.combs is not None)

    def on_start(self) -> None:
        self._sync.pace.max_delay = max_delay(self)
        # A replay knows how many samples a restart has cost, so `start_sample` can stay the place in the file.
        source = next((block for block in upstream_of(self) if isinstance(block, capture_source)), None)
        if source is None:
            return
        lead = source.samples_sent - self._sync.received
        self._sync.skip(lead - self._replay_lead.setdefault(source.unique_id(), lead))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing lets the last frames out after the input has ended.
        return [0 if self.frames else 1] * ninputs

    def compiled_seconds(self, seconds: float, made: int) -> float:
        return seconds

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if not self.frames:
            self._arrived = time.monotonic()
            count = min(map(len, inputs))
            self._read_tags(count)
            self.levels.offer(inputs, count)
            self._sync.push([samples[:count] for samples in inputs])
            self.consume_each(count)
        measured = self.frames.take(as_records(outputs[0], self.frames.dtype))["measured"]
        measured["arrived"] = self._arrived
        if self._frame_tags:
            for position, start in enumerate(measured["start_sample"].tolist()):
                self._pass_tag_on(position, start)
        return len(measured)

    def _read_tags(self, count: int) -> None:
        first = self._sync.received
        for at, lost in self.gaps(self._clock, count).items():
            self._sync.mark_gap(first + at, lost)
        for at, value in self.tags(FRAME_TAG, count):
            self._sync.mark_start(first + at)
            self._frame_tags.append((first + at, value))

    def _pass_tag_on(self, position: int, start: int) -> None:
        """Give the record at `position` the tag that lies within half a frame of its start."""
        tags = self._frame_tags
        tolerance = self.link.layouts[-1].samples // 2
        while tags and tags[0][0] < start - tolerance:
            tags.popleft()
        if tags and tags[0][0] <= start + tolerance:
            # The tag stays, since the record of a gap can have the same start as the frame after it.
            _, value = tags[0]
            self.tag(position, FRAME_TAG, value)
