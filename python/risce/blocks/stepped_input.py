"""What the blocks that step a slow surface have in common: samples that surely follow its acknowledgement."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.radio_input import RadioInput
from risce.blocks.worker import Worker
from risce.link import Link
from risce.meters.base import Stopped
from risce.meters.search import with_states
from risce.model.states import random_patterns
from risce.radios.arrivals import Arrivals
from risce.radios.delay import DWELL_SECONDS, LONGEST_DELAY_SECONDS, Trace, switching_delay
from risce.surfaces import Surface, Wiring
from risce.surfaces.timetable import LEAD_IN_SECONDS
from risce.sync.stepping import Window

# With the radio's clock only its filters remain to wait for; without, all that may lie in buffers.
_SETTLE_SECONDS = 0.0005
_BLIND_SETTLE_SECONDS = 0.1
# An overflow or a passer-by can spoil one measurement of the delay.
_DELAY_ATTEMPTS = 2
# Far longer than a radio's buffers hold.
_TRACE_TIMEOUT_SECONDS = 10.0
_NO_CHANGE = (
    f"switching the surface changes nothing in the samples within {LONGEST_DELAY_SECONDS:g} s, so the radio's delay "
    "cannot be measured; check that the users send, the gains, and the surface's power and aim"
)


class SteppedInput(RadioInput):
    """The scheduler's thread calls `_offer`. Another thread steps the surface, and waits here for its windows.

    Each wait raises `Stopped` when the block stops.
    """

    def __init__(self, name: str, link: Link, outputs: Any, radio: Any, inputs: Any = None) -> None:
        super().__init__(name, link, outputs, inputs)
        self._radio = radio
        self._rate = link.sample_rate
        self._settle = self._testbed.radio.settle
        self._window: Window | None = None
        self._worker = Worker("risce stepper")
        self._captured_at = 0.0
        self._lead_in_end = math.inf  # a position, once this run's first samples have come
        self.delay: float | None = None
        """The measured seconds from an acknowledgement to its samples, with a margin; None until it is known."""
        self._arrivals: Arrivals | None = None  # only for a radio without a clock
        self._trace: Trace | None = None
        self._has_measured = False

    def on_start(self) -> None:
        self._lead_in_end = math.inf
        self._radio = self._radio or self._testbed.source
        if self._radio is not None and not hasattr(self._radio, "get_time_now"):
            self._arrivals = Arrivals(self._rate)
            self._has_measured = False

    def on_stop(self) -> None:
        self._worker.stop()

    def _offer(self, inputs: Sequence[Array], count: int) -> None:
        with self._worker.changed:
            for start, end in self.unbroken_runs(count):
                if self._lead_in_end == math.inf:
                    self._lead_in_end = self._clock.position + round(LEAD_IN_SECONDS * self._rate)
                if self._window:
                    self._window.offer([samples[start:end] for samples in inputs], self._clock.position)
                if self._trace:
                    self._trace.offer([samples[start:end] for samples in inputs], self._clock.position)
            if self._arrivals:
                self._arrivals.note(self._clock.position, time.monotonic())
            if not self._window or self._window.is_full:
                self._worker.changed.notify()

    def _has_clock(self) -> bool:
        return self._radio is not None and self._arrivals is None and self._clock.is_stamped

    def _settle_seconds(self) -> float:
        if self.delay is not None:
            return max(self.delay, self._settle or 0.0)
        if self._settle is not None:
            return self._settle
        return _SETTLE_SECONDS if self._has_clock() else _BLIND_SETTLE_SECONDS

    def _settled(self) -> int:
        """The first position that is sure to show a pattern which has just been acknowledged."""
        guard = round(self.link.layouts[0].guard * self._rate / self.link.sample_rate)
        return self._now() + guard + round(self._settle_seconds() * self._rate)

    def _now(self) -> int:
        """The position that the radio has reached, as far as can be told."""
        if self._has_clock():
            spec = self._radio.get_time_now()
            return self._clock.position_at(spec.get_full_secs(), spec.get_frac_secs())
        with self._worker.changed:
            if self._arrivals:
                return self._arrivals.newest(self._clock.position, time.monotonic())
            return self._clock.position

    def _keep_delay(self, surface: Surface, is_in_doubt: bool = False) -> bool:
        """Measure the delay of a radio without a clock, if that is due. Returns whether the surface was switched."""
        if self._arrivals is None:
            return False
        with self._worker.changed:
            has_lost = self._arrivals.is_behind()
        if self._has_measured and not (has_lost or is_in_doubt):
            return False
        self._testbed.counters["overflows"] += has_lost
        for attempt in range(_DELAY_ATTEMPTS):
            delay = self._measure_delay(surface, self._arrivals, attempt)
            if delay is not None:
                self.delay = delay
                break
        else:
            self._go_on_unmeasured()
        self._has_measured = True
        return True

    def _go_on_unmeasured(self) -> None:
        """Once a wait is known the run goes on with it, since a user may only have paused."""
        if self.delay is None and self._settle is None:
            raise RisceError(f"{_NO_CHANGE}, or give radio.settle")
        logging.getLogger("risce").warning("warning: %s. Each pattern gets %.3g s", _NO_CHANGE, self._settle_seconds())

    def _measure_delay(self, surface: Surface, arrivals: Arrivals, attempt: int) -> float | None:
        with self._worker.changed:
            arrivals.forget_losses()
            period = self.link.settings.pilot_length if self._rate == self.link.sample_rate else 1
            trace = Trace(self._rate, period, self._clock.position)
            self._trace = trace
        acknowledged = []
        early = 0
        try:
            for dwell, states in zip(DWELL_SECONDS, self._probing_states(attempt), strict=True):
                if not self._worker.rest(dwell):
                    raise Stopped
                sent = self._now()
                surface.apply(states)
                acknowledged.append(self._now())
                early = max(early, acknowledged[-1] - sent)
                self._captured_at = time.monotonic()
            tail = LONGEST_DELAY_SECONDS + max(DWELL_SECONDS)
            self._wait_until(acknowledged[-1] + round(tail * self._rate), _TRACE_TIMEOUT_SECONDS)
        finally:
            with self._worker.changed:
                self._trace = None
        return switching_delay(trace, acknowledged, early)

    def _probing_states(self, attempt: int) -> Array:
        """Patterns, each followed by its opposite. A single pair might differ in phase alone."""
        settings = with_states(self.link).settings.surface
        patterns = random_patterns("sync", attempt, len(DWELL_SECONDS), settings.elements, settings.coefficients())
        is_second = np.arange(len(patterns)) % 2 == 1
        return Wiring(settings).to_device(np.where(is_second[:, None], -np.roll(patterns, 1, axis=0), patterns))

    def _capture(self, samples: Array, earliest: int, timeout: float | None = None) -> int:
        """Fill `samples` from the position `earliest` or later, and return where they began."""
        window = Window(samples, earliest)
        with self._worker.changed:
            self._window = window
            try:
                self._wait_for(lambda: window.is_full, timeout)
            finally:
                self._window = None
            self._captured_at = time.monotonic()
        return window.start

    def _wait_for_lead_in(self, timeout: float | None = None) -> None:
        """The first samples bring the radio's time. The users start along with them, at a new phase after a restart."""
        with self._worker.changed:
            self._wait_for(lambda: self._clock.position >= self._lead_in_end, timeout)

    def _wait_until(self, position: int, timeout: float | None = None) -> None:
        with self._worker.changed:
            self._wait_for(lambda: self._clock.position >= position, timeout)

    def _wait_for(self, is_done: Callable[[], bool], timeout: float | None) -> None:
        if not self._worker.changed.wait_for(lambda: self._worker.stopping or is_done(), timeout):
            raise RisceError(
                f"too few unbroken samples came within {timeout:.3g} s; "
                "check the source and its sample rate, or raise the time-out"
            )
        if self._worker.stopping:
            raise Stopped
