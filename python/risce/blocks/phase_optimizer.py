"""The Phase Optimizer block."""

import math
import threading
import time
from collections.abc import Sequence
from typing import Any

from risce._arrays import Array
from risce._errors import choose
from risce.beamforming.scheduler import checked_waiting
from risce.blocks.base import Block, as_records, checked_link, record_port
from risce.blocks.failures import guarded
from risce.blocks.pmts import FRAME_TAG, entry, from_pmt
from risce.blocks.worker import Worker
from risce.link import Link
from risce.model.decision import Decision
from risce.model.records import estimate_type
from risce.network.pmt_wire import Pair
from risce.receiver.steering import Steering
from risce.receiver.warm_up import warm_up_steering
from risce.settings.receiver import OBJECTIVES, PRECODERS

# A search that is quicker than this is done at once, since handing it to another thread would take as long.
_QUICK_SECONDS = 0.002


class phase_optimizer(Block):
    """Estimates in; the surface's next pattern out of the `pattern` port.

    It answers the newest estimate, and counts those that it skips. Slow searches run in a thread of their own, so
    that they do not hold up the stream. A simulation in lock step waits for it instead, and none is skipped.

    The `waiting` port takes a PDU of M flags, for the users who have data. "scheduled" and "fair" serve only those.
    """

    def __init__(self, link: Link, objective: str | None = None, precoder: str | None = None) -> None:
        self._dtype = estimate_type(checked_link(link).settings)
        super().__init__("risce phase optimizer", link, [record_port(self._dtype)], None)
        self._steering = Steering(link)
        self.set_objective(objective or self._steering.aim.objective)
        self.set_precoder(precoder or self._steering.aim.precoder)
        self._skipped = 0
        self._searching = threading.Lock()
        self._search_seconds = math.inf
        self._newest: tuple[Any, int] | None = None
        self._worker = Worker("risce phase optimizer")
        self.add_input("waiting", self.on_waiting)
        self.add_output("pattern")
        warm_up_steering(link.states)

    def set_objective(self, objective: str) -> None:
        self._steering.aim = self._steering.aim._replace(objective=choose("objective", objective, OBJECTIVES))

    def set_precoder(self, precoder: str) -> None:
        """The precoder whose rate every objective but "gain" raises."""
        self._steering.aim = self._steering.aim._replace(precoder=choose("precoder", precoder, PRECODERS))

    def objective(self) -> str:
        return self._steering.aim.objective

    def pattern_for(self, estimate: Any) -> Array:
        """The answer to a good estimate, or to a later one if that has been given already."""
        with self._searching:
            if self._steering.decision.frame < estimate["measured"]["frame"]:
                self._steering.decide(estimate, self._steering.decision.answers)
            return self._steering.decision.coefficients

    def skipped(self) -> int:
        return self._skipped

    @guarded
    def on_waiting(self, message: Any) -> None:
        pdu = from_pmt(message)
        flags = pdu[1] if isinstance(pdu, tuple) and len(pdu) == 2 else ()
        self._steering.waiting = checked_waiting(flags, self.link.users)

    def on_start(self) -> None:
        self._worker.start(self._work_on_newest)

    def on_stop(self) -> None:
        self._worker.stop()

    def compiled_seconds(self, seconds: float, made: int) -> float:
        return seconds / made

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        estimates = as_records(inputs[0], self._dtype)
        tags = dict(self.tags(FRAME_TAG, len(estimates)))
        answers = []
        unanswered = []
        for position, drop in enumerate(estimates["measured"]["drop"].tolist()):
            tag = tags.get(position)
            if tag is not None and entry(tag, "lock_step"):
                answers.append(self._steering.decide(estimates[position], _frame_of(tag)))
            elif not drop:
                unanswered.append(position)
        # Answers that leave together let the frames after them travel together, which halves their cost.
        for decision in answers:
            self._send(decision)
        if unanswered:
            *older, newest = unanswered
            self._skipped += len(older)
            self._hand_over(inputs[0][newest].copy().view(self._dtype)[0], _frame_of(tags.get(newest)))
        self.consume_each(len(estimates))
        return len(estimates)

    def _hand_over(self, estimate: Any, frame: int) -> None:
        if self._search_seconds < _QUICK_SECONDS and self._newest is None:
            self._answer(estimate, frame)
            return
        with self._worker.changed:
            if self._newest is not None:
                self._skipped += 1
            self._newest = estimate, frame
            self._worker.changed.notify()

    @guarded
    def _work_on_newest(self) -> None:
        while True:
            with self._worker.changed:
                self._worker.changed.wait_for(lambda: self._worker.stopping or self._newest is not None)
                newest = self._newest
                self._newest = None
            if newest is None:
                return
            self._answer(*newest)

    def _answer(self, estimate: Any, frame: int) -> None:
        with self._searching:
            started = time.thread_time()
            self._send(self._steering.decide(estimate, frame))
            self._search_seconds = time.thread_time() - started

    def _send(self, decision: Decision) -> None:
        self.publish("pattern", Pair(*decision.to_pdu()))


def _frame_of(tag: Any) -> int:
    frame = None if tag is None else entry(tag, "frame")
    return frame if isinstance(frame, int) else -1
