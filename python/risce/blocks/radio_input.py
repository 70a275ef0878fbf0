"""What the blocks that follow a radio's time have in common."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from risce.blocks.base import Block, from_pmt, to_pmt
from risce.link import Link
from risce.model.frame_context import FrameContext, context_from_tag
from risce.network.pmt_wire import Pair
from risce.radios.testbed import rig_of
from risce.receiver.steering import Decision
from risce.sync.radio_time import RadioClock

TRUTH_TAG = "risce_truth"


class RadioInput(Block):
    """K antennas' samples in. The `pause` port says when the surface will hold which pattern for the downlink."""

    def __init__(self, name: str, link: Link, outputs: Any) -> None:
        self._link = link
        self._rig = rig_of(link)
        super().__init__(name, [np.complex64] * link.antennas, outputs)
        self._clock = RadioClock(link.sample_rate)
        self._known = FrameContext(0)
        self.add_output("pause")

    def unbroken_runs(self, count: int) -> Iterator[tuple[int, int]]:
        """Split the first `count` samples at their time stamps. The clock stands at the start of each run."""
        for _, value in self.tags(TRUTH_TAG, count)[-1:]:
            self._known = context_from_tag(from_pmt(value), self._link) or self._known
        stamps = dict(self.tags("rx_time", count))
        starts = sorted({0, *stamps})
        for start, end in zip(starts, [*starts[1:], count], strict=True):
            if start in stamps:
                self._clock.stamp(from_pmt(stamps[start]))
                self._rig.counters["overflows"] = self._clock.gaps
            yield start, end
            self._clock.position += end - start

    def frame_tag(self, frame: int, held: Decision) -> Any:
        return to_pmt(replace(self._known, frame=frame, pattern=held.pattern, coefficients=held.coefficients).to_tag())

    def announce_pause(self, position: int, held: Decision) -> None:
        meta, coefficients = held.to_pdu()
        self.publish("pause", Pair(meta | {"time": self._clock.time_at(position)}, coefficients))
