"""The Surface Scheduler block."""

import time
from collections.abc import Sequence
from typing import Any

from risce._arrays import Array
from risce.blocks.base import Block, as_records, checked_link, record_port
from risce.blocks.failures import guarded
from risce.blocks.pmts import decision_in
from risce.link import Link
from risce.model.records import plan_type
from risce.network.pmt_wire import Pair
from risce.surfaces.sequencer import Sequencer

# In lock step, an answer that takes longer than this is not coming: the receiver needs more samples first.
_PATIENCE_SECONDS = 1.0
# Short enough for a stop or a pause to seem instant.
_NAP_SECONDS = 0.02
# In real time, a delay up to this long is made up for, and a longer one forgotten.
_CATCH_UP_SECONDS = 0.1
# If the answers take longer than a nap, frames are slow or the last needs more samples. They go singly for this long.
_ALONE_SECONDS = 0.25
# Frames that are due this soon share a call, which at high sample rates costs more than they last.
_AHEAD_SECONDS = 0.002
# A plan that waits in a buffer cannot take a newer pattern.
_BUFFERED_PLANS = 4


class surface_scheduler(Block):
    """One plan a frame: the link's schedule, with the newest `pattern` message in the hold slots.

    The `pause` port tells a modem of the pause that follows each frame. A slow modem holds the frames up.

    lock_step: wait for the receiver's answers, which makes a simulation repeatable.
    real_time: keep to the link's sample rate, in place of a Throttle block.
    """

    def __init__(self, link: Link, lock_step: bool = False, real_time: bool = False) -> None:
        self._dtype = plan_type(checked_link(link).settings)
        super().__init__("risce surface scheduler", link, None, [record_port(self._dtype)])
        self._sequencer = Sequencer(link, lock_step)
        self._lock_step = lock_step
        self._real_time = real_time
        self._paused = False
        self._due = 0.0
        self._last_sent = 0.0
        self._alone_until = 0.0
        self.add_input("pattern", self.on_pattern)
        self.add_output("pause", carries_results=True)
        self.set_max_output_buffer(0, _BUFFERED_PLANS)
        self.set_blkd_input_timer_value(int(1000 * _NAP_SECONDS))

    def set_paused(self, paused: bool) -> None:
        self._paused = bool(paused)

    def paused(self) -> bool:
        return self._paused

    @guarded
    def on_pattern(self, message: Any) -> None:
        self._sequencer.offer(decision_in(message, self.link.settings))

    def on_start(self) -> None:
        self._last_sent = time.monotonic()
        self._due = self._last_sent

    def on_resume(self) -> None:
        self._sequencer.stop_waiting()  # The frames whose answers it awaits are lost.

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        now = time.monotonic()
        if self._paused or self._sequencer.is_waiting:
            if self._paused:
                self._last_sent = now
            elif now - self._last_sent > _PATIENCE_SECONDS:
                self._sequencer.stop_waiting()
            return 0  # The scheduler calls again on the next message, or after a timeout.
        if self._waits_for_company(now):
            return 0
        if self._real_time and self._due > now:
            time.sleep(min(self._due - now, _NAP_SECONDS))
            if self._due > now + _NAP_SECONDS:
                return 0
        plans = as_records(outputs[0], self._dtype)
        self._last_sent = now
        self._plan(plans, 0, now)
        count = 1
        while count < len(plans) and self._may_go_too(now):
            self._plan(plans, count, now)
            count += 1
        return count

    def _may_go_too(self, now: float) -> bool:
        is_due = not self._real_time or self._due < now + _AHEAD_SECONDS
        return is_due and (self._sequencer.has_answer or not self._lock_step)

    def _waits_for_company(self, now: float) -> bool:
        """Frames that travel together cost each block one call, so a simulation at full speed awaits every answer."""
        sequencer = self._sequencer
        if self._real_time or not sequencer.has_answer or sequencer.has_all_answers or now < self._alone_until:
            return False
        if now - self._last_sent < _NAP_SECONDS:
            return True
        self._alone_until = now + _ALONE_SECONDS
        return False

    def _plan(self, plans: Array, position: int, now: float) -> None:
        plans[position] = self._sequencer.next_plan()
        samples = self.link.layouts[self._sequencer.held.short].samples
        if self.is_connected("pause"):
            meta, coefficients = self._sequencer.held.to_pdu()
            self.publish("pause", Pair(meta | {"follows": plans[position]["frame"]}, coefficients))
            samples += self.link.settings.downlink_samples
        self._due = max(self._due, now - _CATCH_UP_SECONDS) + samples / self.link.sample_rate
