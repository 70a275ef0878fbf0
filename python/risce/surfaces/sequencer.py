"""Which pattern each frame holds."""

from collections import deque
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.decision import Decision
from risce.model.states import nearest_state


class Sequencer:
    """Normally the newest pattern wins.

    In lock step, frame f holds the answer to frame f - `simulation.loop_delay`, and waits for it. A
    simulation then gives the same result on every machine, and cannot outrun its own receiver.
    """

    def __init__(self, link: Link, lock_step: bool) -> None:
        self._states = link.states
        self._delay = link.settings.simulation.loop_delay if lock_step else None
        self._current = Decision(link.layouts[0].reference)
        self._hold = self._reachable(self._current.coefficients)
        self._waiting: deque[Decision] = deque(maxlen=2 * self._delay if self._delay else 1)
        self._frame = 0
        self._answered = -1
        self._patient = True

    def offer(self, decision: Decision) -> None:
        self._waiting.append(decision)
        self._answered = max(self._answered, decision.answers)
        self._patient = True

    def stop_waiting(self) -> None:
        """Run free until the next answer, since a receiver may need more samples before it can give one."""
        self._patient = False

    @property
    def held(self) -> Decision:
        """That of the latest frame."""
        return self._current

    @property
    def has_answer(self) -> bool:
        """Whether this is lock step, and the answer that the next frame holds has come."""
        return self._delay is not None and self._answered >= self._frame - self._delay

    @property
    def has_all_answers(self) -> bool:
        return self._answered >= self._frame - 1

    @property
    def is_waiting(self) -> bool:
        return self._delay is not None and self._patient and not self.has_answer

    def next_plan(self) -> tuple[Any, ...]:
        """The next frame, as a record of `plan_type`."""
        frame = self._frame
        earlier = self._current
        while self._waiting and self._is_due(self._waiting[0]):
            self._current = self._waiting.popleft()
        if self._current is not earlier:
            self._hold = self._reachable(self._current.coefficients)
        in_lock_step = self._delay is not None
        powers = 0.0 if self._current.powers is None else self._current.powers
        self._frame += 1
        return frame, self._current.pattern, self._current.short, in_lock_step, self._hold, powers

    def _reachable(self, wanted: Array) -> Array:
        states = self._states
        return np.exp(1j * np.angle(wanted)) if states is None else states[nearest_state(wanted, states)]

    def _is_due(self, decision: Decision) -> bool:
        return self._delay is None or decision.answers <= self._frame - self._delay
