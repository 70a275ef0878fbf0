"""What the blocks that follow a radio's time have in common."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from risce._errors import RisceError
from risce.blocks.base import Block, sample_ports
from risce.blocks.pmts import TRUTH_TAG, from_pmt, to_pmt
from risce.link import Link
from risce.model.decision import Decision
from risce.model.frame_context import FrameContext, context_from_tag
from risce.network.pmt_wire import Pair
from risce.radios.testbed import testbed_of
from risce.sync.clock import UNKNOWN_GAP, SampleClock


class RadioInput(Block):
    """K antennas' samples in. The `pause` port says when the surface will hold which pattern for the downlink.

    A block with other `inputs` is no base station, and has no such port.
    """

    def __init__(self, name: str, link: Link, outputs: Any, inputs: Any = None) -> None:
        super().__init__(name, link, inputs or sample_ports(link.antennas), outputs)
        self._testbed = testbed_of(link)
        self._clock = SampleClock(link.sample_rate)
        self._known = FrameContext(0)  # The virtual radio's latest truth.
        if inputs is None:
            self.add_output("pause")

    def unbroken_runs(self, count: int) -> Iterator[tuple[int, int]]:
        """Split the first `count` samples where they may have gaps. The clock stands at the start of each run."""
        for _, value in self.tags(TRUTH_TAG, count)[-1:]:
            self._known = context_from_tag(from_pmt(value), self.link.settings) or self._known
        stamps, told = self.time_tags(count)
        for start, end in pairwise([*sorted({0, *stamps, *told}), count]):
            lost = self._clock.note(stamps.get(start), told.get(start))
            if lost == UNKNOWN_GAP and start not in told:
                raise RisceError(
                    "the radio's time jumped or went backwards; let nothing set its clock or its rate during a run"
                )
            if lost:
                self._testbed.counters["overflows"] += 1
            yield start, end
            self._clock.advance(end - start)

    def frame_tag(self, frame: int, held: Decision) -> Any:
        context = replace(
            self._known, frame=frame, pattern=held.pattern, coefficients=held.coefficients, powers=held.powers
        )
        return to_pmt(context.to_tag())

    def announce_pause(self, position: int, held: Decision) -> None:
        meta, coefficients = held.to_pdu()
        self.publish("pause", Pair(meta | {"time": self._clock.time_at(position)}, coefficients))
