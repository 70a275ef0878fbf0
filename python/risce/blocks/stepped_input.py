"""What the blocks that step a slow surface have in common: samples that surely follow its acknowledgement."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.radio_input import RadioInput
from risce.blocks.worker import Worker
from risce.link import Link
from risce.meters.base import Stopped
from risce.sync.stepping import Window

# With the radio's clock only its filters remain to wait for; without, all that may lie in buffers.
_SETTLE_SECONDS = 0.0005
_BLIND_SETTLE_SECONDS = 0.1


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

    def on_start(self) -> None:
        self._radio = self._radio or self._testbed.source

    def on_stop(self) -> None:
        self._worker.stop()

    def _offer(self, inputs: Sequence[Array], count: int) -> None:
        with self._worker.changed:
            for start, end in self.unbroken_runs(count):
                if self._window:
                    self._window.offer([samples[start:end] for samples in inputs], self._clock.position)
            if not self._window or self._window.is_full:
                self._worker.changed.notify()

    def _has_clock(self) -> bool:
        return self._radio is not None and self._clock.is_stamped

    def _settle_seconds(self) -> float:
        if self._settle is not None:
            return self._settle
        return _SETTLE_SECONDS if self._has_clock() else _BLIND_SETTLE_SECONDS

    def _settled(self) -> int:
        """The first position that is sure to show a pattern which has just been acknowledged."""
        now = self._clock.position
        if self._has_clock():
            spec = self._radio.get_time_now()
            now = self._clock.position_at(spec.get_full_secs(), spec.get_frac_secs())
        guard = round(self.link.layouts[0].guard * self._rate / self.link.sample_rate)
        return now + guard + round(self._settle_seconds() * self._rate)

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
