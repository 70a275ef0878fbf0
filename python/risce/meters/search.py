"""Tuning a surface by a meter: try a pattern, read the power, log it, and end on the best."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

import risce
from risce._arrays import Array
from risce._errors import RisceError
from risce.files.power_log import PowerLog
from risce.link import Link
from risce.meters.base import POLL_SECONDS, Meter, Stopped
from risce.model.states import nearest_state
from risce.settings.surface import MAX_BITS, SurfaceSettings
from risce.surfaces import Surface, Wiring
from risce.surfaces.checkup import apply_and_verify

SEEKS = ("peak", "null")
# Each element has two unknowns, its strength and its phase.
_READINGS_PER_ELEMENT = 2
# A small surface needs more than that to average out the meter's noise.
_FEWEST_READINGS = 32
# A pattern that is spoilt on the wire or by a restart gets through on another try; one that keeps failing is a fault.
_TRIES = 5


def with_states(link: Link) -> Link:
    """A continuous surface is tuned with the most bits, which costs under 0.1 dB."""
    return link if link.states is not None else link.replace({"surface.bits": MAX_BITS})


def default_readings(elements: int) -> int:
    return max(_READINGS_PER_ELEMENT * elements, _FEWEST_READINGS)


class Search:
    """One tuning of a surface with states. It goes on from the readings that `log` holds already."""

    def __init__(self, settings: SurfaceSettings, seek: str, log: PowerLog | None = None, seed: int = 0) -> None:
        self._wiring = Wiring(settings)
        states = settings.coefficients()
        assert states is not None
        self._states = states
        self._log = log
        earlier = log.earlier if log else []
        # With the first run's seed, a resumed one could try the same random patterns again.
        self.tuner = risce.PowerTuner(
            settings.elements,
            settings.state_bits,
            settings.shape,
            states=states if settings.states else None,
            seek=seek,
            seed=seed + len(earlier),
        )
        for reading in earlier:
            self.tuner.tell(reading.power_db, states[reading.states])
        self.best: Array | None = None
        """The coefficients that the search ended on; None if it has no reading."""
        self.checked_db: float | None = None
        """One more reading of `best`, if the search ran to its end."""
        self.is_held = False
        """Whether the surface took `best`."""

    def run(
        self,
        surface: Surface | None,
        meter: Meter,
        readings: int,
        on_reading: Callable[[float], object],
        stop: threading.Event,
        settle: float = 0.0,
    ) -> None:
        """Go on until there are `readings` in all, or until `stop` is set. However it ends, the best pattern is set.

        Without a `surface`, setting it is the meter's business. `settle` seconds pass before each reading.
        """
        self.best = None
        try:
            with suppress(Stopped):
                while self.tuner.readings < readings:
                    pattern = self.tuner.ask()
                    power_db = self._measure(surface, meter, pattern, stop, settle)
                    if self._log:
                        self._log.add(power_db, nearest_state(pattern, self._states))
                    self.tuner.tell(power_db)
                    on_reading(power_db)
                self.best = self.tuner.best
                self.checked_db = self._measure(surface, meter, self.best, stop, settle)
        except BaseException:
            try:
                self._hold_best(surface, meter)
            except (RisceError, OSError):  # The first error is the one to report.
                logging.getLogger("risce").warning("warning: the best pattern could not be put on the surface")
            raise
        self._hold_best(surface, meter)

    def _measure(
        self, surface: Surface | None, meter: Meter, pattern: Array, stop: threading.Event, settle: float
    ) -> float:
        states = self._wiring.to_device(pattern)
        if surface is None:
            _wait(settle, stop)
            return meter.read_db(states)
        for _ in range(_TRIES):
            surface.apply(states)
            restarts = surface.restarts
            _wait(settle, stop)
            power_db = meter.read_db(states)
            # Reading back only now also finds a pattern that was lost while the meter measured.
            held = surface.read()
            if surface.restarts == restarts and (held is None or np.array_equal(np.ravel(held), states)):
                return power_db
        raise RisceError(
            f"the surface did not keep its pattern in {_TRIES} tries; "
            "check its cable and its supply, and that nothing else drives it"
        )

    def _hold_best(self, surface: Surface | None, meter: Meter) -> None:
        if not self.tuner.readings:
            return
        if self.best is None:
            self.best = self.tuner.best
        states = self._wiring.to_device(self.best)
        meter.hold(states)
        if surface is not None:
            apply_and_verify(surface, states)
            self.is_held = True


def _wait(seconds: float, stop: threading.Event) -> None:
    """Polls, since waiting on the event would hold a lock that a signal's handler needs."""
    deadline = time.monotonic() + seconds
    while not stop.is_set():
        remaining = deadline - time.monotonic()
        if remaining <= 0:
            return
        time.sleep(min(remaining, POLL_SECONDS))
    raise Stopped
