import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.blocks.base import (
    FRAME_TAG,
    Block,
    as_records,
    checked_link,
    limit_blas_threads,
    record_port,
)
from risce.link import Link
from risce.receiver.warm_up import warm_up_sync
from risce.sync.clock import SampleClock
from risce.sync.frame_sync import FrameSync


class frame_sync(Block):
    """K antennas' samples in; one record out for each frame's time, despread or else dropped with its cause.

    It needs no tags, and uses these on input 0: `rx_time` and `risce_gap` for lost samples, and
    `risce_frame`, which it passes on, and which gives the timing in a link without sync slots.
    """

    def __init__(self, link: Link) -> None:
        self._sync = FrameSync(checked_link(link).layouts, link.tone_bins, link.antennas)
        self._dtype = self._sync.frames.dtype
        super().__init__("risce frame sync", [np.complex64] * link.antennas, [record_port(self._dtype)])
        self._clock = SampleClock(link.sample_rate)
        self._tolerance = link.layouts[-1].samples // 2
        self._frame_tags: deque[tuple[int, Any]] = deque(maxlen=1024)
        self._arrived = 0.0
        self.buffer_records(self._dtype)
        limit_blas_threads()
        warm_up_sync(tracking=len(link.layouts) > 1)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Asking for nothing lets the last frames out after the input has ended.
        return [0 if self._sync.frames else 1] * ninputs

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if not self._sync.frames:
            self._arrived = time.monotonic()
            count = min(map(len, inputs))
            self._read_tags(count)
            self._sync.push([samples[:count] for samples in inputs])
            self.consume_each(count)
        records = self._sync.frames.take(as_records(outputs[0], self._dtype))
        records["arrived"] = self._arrived
        for position, start in enumerate(records["start_sample"].tolist() if self._frame_tags else ()):
            self._pass_tag_on(position, start)
        return len(records)

    def _read_tags(self, count: int) -> None:
        first = self._sync.received
        for at, lost in self.gaps(self._clock, first, count).items():
            self._sync.mark_gap(first + at, lost)
        for at, value in self.tags(FRAME_TAG, count):
            self._sync.mark_start(first + at)
            self._frame_tags.append((first + at, value))

    def _pass_tag_on(self, position: int, start: int) -> None:
        tags = self._frame_tags
        while tags and tags[0][0] < start - self._tolerance:
            tags.popleft()
        if tags and tags[0][0] <= start + self._tolerance:
            self.tag(position, FRAME_TAG, tags.popleft()[1])
