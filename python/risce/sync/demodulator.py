"""What differs between tones and combs once a frame's windows have been cut out, whoever has cut them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from risce._arrays import Array, power
from risce.link import Link
from risce.model.drops import Drop, Rejection
from risce.sync.assignment import NOBODY, assign
from risce.sync.despreading import despread
from risce.sync.diagnosis import Diagnosis
from risce.sync.front_end import faultless
from risce.sync.measurement import Measurement, measure
from risce.sync.motion import Motion
from risce.sync.shapes import SlotMap
from risce.sync.slot_map import Pilots
from risce.sync.spectrum import measure_tones, without_tones
from risce.sync.tuning import Continuous, Tuning, all_tones, survey
from risce.waveform.layout import Layout


class Heard(NamedTuple):
    """The users in some windows, whether or not the surface changes them."""

    offsets: Array
    """(M,), in radians a sample; NaN for a user that is not heard."""
    magnitudes: Array
    """(S, values, M): of each user's tones at each antenna."""


class Demodulator(ABC):
    """From windows (S, K, T) as they were received, which begin at the sample numbers `starts`, to measurements."""

    surveys_each_sweep = False
    """Whether a stepped surface's sweep needs a survey even after a sound one."""
    shows_bursts = True
    """Whether a window has samples to spare, in which a burst would show."""

    @abstractmethod
    def untuned(self) -> Tuning:
        """What the link file alone says."""

    @abstractmethod
    def survey(self, windows: Array, starts: Array, earlier: Tuning, continuous: Continuous | None) -> Tuning:
        """Tune to the windows. Where they leave doubt, the `earlier` tuning decides."""

    @abstractmethod
    def measure(self, windows: Array, starts: Array, slots: SlotMap, tuning: Tuning, motion: Motion) -> Measurement:
        """One frame, with every repair that it needs."""

    @abstractmethod
    def residual_meter(self, windows: Array, starts: Array) -> tuple[Callable[[Array], Array], int]:
        """A function for the energy (S,) that windows like these leave unexplained, and its degrees of freedom."""

    @abstractmethod
    def hear(self, windows: Array, starts: Array) -> Heard:
        """Find the users with no frame to go by."""

    def explained(self, rejection: Rejection | None, tuning: Tuning) -> Rejection | None:
        """`rejection`, with whatever the survey can add to it."""
        return rejection


class ToneDemodulator(Demodulator):
    """Fits one tone for each user to each window."""

    def __init__(self, link: Link, layouts: tuple[Layout, ...]) -> None:
        self.pilots = Pilots(layouts[0], link.tone_bins)
        self.diagnosis = Diagnosis(layouts[0], self.pilots, link.sample_rate)
        self.shows_bursts = self.pilots.has_slopes
        self._antennas = link.antennas

    def untuned(self) -> Tuning:
        return Tuning(self.pilots.tones(), faultless(self._antennas))

    def survey(self, windows: Array, starts: Array, earlier: Tuning, continuous: Continuous | None) -> Tuning:
        return survey(windows, starts, self.pilots, earlier, continuous)

    def measure(self, windows: Array, starts: Array, slots: SlotMap, tuning: Tuning, motion: Motion) -> Measurement:
        return measure(windows, starts, slots, tuning, motion)

    def residual_meter(self, windows: Array, starts: Array) -> tuple[Callable[[Array], Array], int]:
        frequencies = all_tones(windows, self.pilots)
        spare = self._antennas * (self.pilots.length - len(frequencies))
        return lambda others: power(without_tones(others, frequencies)).sum(axis=(1, 2)), spare

    def hear(self, windows: Array, starts: Array) -> Heard:
        pilots = self.pilots
        frequencies = all_tones(windows, pilots) if pilots.has_slopes else pilots.frequencies
        if not len(frequencies):
            return Heard(np.full(pilots.users, np.nan), np.zeros((len(windows), 1, pilots.users)))
        spectrum = measure_tones(windows, frequencies)
        # Where the surface changes nothing, a user can be told from a spur only by its place.
        is_off_dc = np.abs(frequencies) > pilots.reach / 2
        steady = spectrum._replace(varying=spectrum.powers * is_off_dc)
        readings = (assign(each, pilots, np.zeros(pilots.users)) for each in (spectrum, steady))
        found = max(readings, key=lambda reading: reading.heard)
        is_heard = found.tones != NOBODY
        magnitudes = np.abs(despread(windows, frequencies, 1).values[..., found.tones]) * is_heard
        return Heard(np.where(is_heard, found.offsets, np.nan), magnitudes)

    def explained(self, rejection: Rejection | None, tuning: Tuning) -> Rejection | None:
        if rejection and rejection.drop == Drop.MISMATCH and len(tuning.foreign):
            return self.diagnosis.of_tones(tuning.foreign)
        return rejection
