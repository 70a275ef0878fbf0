"""A stream as a power meter."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError, choose
from risce.blocks.base import checked_link
from risce.blocks.stepped_input import SteppedInput
from risce.link import Link
from risce.meters.base import Meter
from risce.meters.samples import KINDS, MAX_WINDOW_SAMPLES, window_db
from risce.surfaces import Surface
from risce.surfaces.timetable import LEAD_IN_SECONDS
from risce.sync.clock import SampleClock


class PowerProbe(SteppedInput):
    """One stream in. Another thread takes readings from it, each of `samples` items that follow the call."""

    def __init__(
        self,
        name: str,
        link: Link,
        kind: str,
        samples: int,
        settle: float | None,
        timeout: float,
        sample_rate: float | None = None,
        radio: Any = None,
    ) -> None:
        self._kind = choose("kind of stream", kind, KINDS)
        check_window(samples, settle, timeout, sample_rate)
        item = np.complex64 if self._kind == "complex" else np.float32
        super().__init__(name, checked_link(link), None, radio, [item])
        self.band: Array | None = None
        """The frequency bins that count; None for all."""
        self._samples = np.zeros((1, int(samples)), item)
        self._timeout = timeout
        self._rate = sample_rate or link.sample_rate
        self._clock = SampleClock(self._rate)
        if settle is not None:
            self._settle = settle

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = len(inputs[0])
        self._offer(inputs, count)
        self.consume_each(count)
        return 0

    def unbroken_runs(self, count: int) -> Iterator[tuple[int, int]]:
        if self._rate == self.link.sample_rate:
            yield from super().unbroken_runs(count)
        else:
            # Resampling moves a radio's stamps by fractions of an item, which would look like a clock that jumps.
            yield 0, count
            self._clock.advance(count)

    def read_db(self, surface: Surface, states: Array) -> float:
        """The power under `states`, which `surface` has just acknowledged."""
        self._wait_for_lead_in(self._timeout + LEAD_IN_SECONDS)
        if self._keep_delay(surface):
            surface.apply(states)
        needed = self._settle_seconds() + self._samples.size / self._rate
        self._capture(self._samples, self._settled(), self._timeout + needed)
        return window_db(self._samples[0], self._kind, self.band)


class StreamMeter(Meter):
    """A probe as a `Meter`, which a GNU Radio block cannot also be."""

    def __init__(self, probe: PowerProbe, surface: Surface) -> None:
        self._probe = probe
        self._surface = surface

    def read_db(self, states: Array) -> float:
        return self._probe.read_db(self._surface, states)


def check_window(samples: int, settle: float | None, timeout: float, sample_rate: float | None) -> None:
    if not 1 <= samples <= MAX_WINDOW_SAMPLES:
        raise RisceError(f"a reading takes 1 to {MAX_WINDOW_SAMPLES} samples, not {samples}")
    if settle is not None and not 0 <= settle < np.inf:
        raise RisceError(f"settle must be 0 or more seconds, not {settle}")
    if not 0 < timeout < np.inf:
        raise RisceError(f"the time-out must be above 0 seconds, not {timeout}")
    if sample_rate is not None and not 0 < sample_rate < np.inf:
        raise RisceError(f"the stream's sample rate must be above 0, not {sample_rate}")
