"""Naming what was measured when no frame is found, so that the user need not try every key."""

from collections import deque

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array, power
from risce._words import counted
from risce.model.drops import Drop, Rejection
from risce.sync.acquisition import Sighting
from risce.sync.assignment import assign, mirrored
from risce.sync.despreading import despread, gather
from risce.sync.reading import count_faulty
from risce.sync.slot_map import Pilots
from risce.sync.spectrum import distance_to, measure_tones, without_tones
from risce.sync.tuning import varying_tones
from risce.waveform.layout import Layout

_LISTED_TONES = 5
# Bursts in more than this share of the slots can hide the sync sequence.
_MANY_BURSTS = 0.3
# So many frames in a row, evenly spaced, show the length of the frame on air.
_STARTS_COMPARED = 3
# The switches show a period when its line is this many times the median of their spectrum.
_CLEAR_PERIOD = 40
# The receiver follows a clock that is off by less than this, so only a larger difference is the link file's.
_OTHER_PERIOD = 0.012
# The windows that look for switches are so many to a slot, and the spectrum is this many times finer than they resolve.
_WINDOWS_A_SLOT = 8
_OVERSAMPLING = 16
# Slower changes than so many cycles in a segment are the room's, or the frame's own parts.
_LEAST_CYCLES = 8


class Diagnosis:
    """Puts what has been measured beside what one link file expects."""

    def __init__(self, layout: Layout, pilots: Pilots, sample_rate: float) -> None:
        self._layout = layout
        self._pilots = pilots
        self._kilohertz = sample_rate / (2000 * np.pi)

    def of_search(self, sighting: Sighting, segment: Array) -> Rejection:
        """Why `segment` (K, n) gave a `sighting` with no frame."""
        pilots = self._pilots
        frequencies = sighting.frequencies
        if not pilots.has_slopes:
            return Rejection(Drop.STUCK_SURFACE if sighting.is_still else Drop.NO_SYNC)
        if not len(frequencies):
            return Rejection(Drop.NO_SIGNAL)
        fitted = despread(sighting.windows, frequencies, 1)
        if count_faulty(segment, fitted.noise * pilots.length)[1]:
            return Rejection(Drop.CLIPPING)
        could_be_a_user = distance_to(frequencies, pilots.frequencies).min() < pilots.common_reach + pilots.own_reach
        unchanging = Rejection(Drop.STUCK_SURFACE if could_be_a_user else Drop.NO_SIGNAL)
        if sighting.is_still:
            return unchanging
        spectrum = measure_tones(sighting.windows, frequencies)
        if not spectrum.varying.any():
            return unchanging
        slot_length = self._layout.slot_length
        period = _switching_period(segment, frequencies, self._layout)
        if period and abs(period / slot_length - 1) > _OTHER_PERIOD:
            return Rejection(
                Drop.NO_SYNC,
                f"the surface switches every {period:.1f} samples, but the link file's slots have {slot_length}; "
                "correct training.guard, training.pilot_length or sample_rate",
            )
        spoilt = np.mean(fitted.excess > 0)
        if spoilt > _MANY_BURSTS:
            return Rejection(Drop.INTERFERENCE, f"bursts spoil {spoilt:.0%} of the slots; move to a quieter frequency")
        if all(assign(each, pilots, np.zeros(pilots.users)).strays for each in (spectrum, mirrored(spectrum))):
            return self.of_tones(varying_tones(spectrum))
        return Rejection(Drop.NO_SYNC)

    def of_tones(self, heard: Array) -> Rejection:
        """For tones that follow the surface and are not this link's."""
        pilots = self._pilots
        expected = np.sort(pilots.frequencies)
        if len(heard) == len(expected) and np.ptp(heard - expected) < 2 * pilots.own_reach:
            offset = np.mean(heard - expected) * self._kilohertz
            reach = max(pilots.common_reach, pilots.own_reach) * self._kilohertz
            return Rejection(
                Drop.MISMATCH,
                f"every user is {offset:.4g} kHz from its pilot, and the receiver looks only {reach:.4g} kHz either "
                "way; correct the receiver's frequency, or raise sample_rate",
            )
        remedy = "training.pilot_length or sample_rate" if len(heard) == len(expected) else "users"
        if len(heard) < len(expected):
            remedy += ", or switch the others on"
        return Rejection(
            Drop.MISMATCH,
            f"the surface changes {counted(len(heard), 'tone')}, at {_listed(heard * self._kilohertz)} kHz, but the "
            f"link file has {counted(len(expected), 'user')}, at {_listed(expected * self._kilohertz)} kHz; "
            f"correct {remedy}",
        )


class FrameSpacing:
    """Names the frame's length when frames are found at even steps, and all of them are dropped."""

    def __init__(self, layouts: tuple[Layout, ...]) -> None:
        self._layouts = layouts
        self._failed_starts: deque[int] = deque(maxlen=_STARTS_COMPARED)
        self._other_length: Rejection | None = None

    def explained(self, rejection: Rejection, start: int, has_locked: bool) -> Rejection:
        """For a frame that was found at `start` and dropped."""
        if has_locked:
            # The link file has fitted before, so references are out of place because samples are missing.
            return Rejection(Drop.LOST_SAMPLES) if rejection.drop == Drop.MISMATCH else rejection
        self._failed_starts.append(start)
        spacings = np.diff(list(self._failed_starts))
        layout = self._layouts[0]
        is_regular = len(self._failed_starts) == _STARTS_COMPARED and np.ptp(spacings) < layout.slot_length / 2
        if not is_regular or self._other_length:
            return self._other_length or rejection
        slots = round(spacings[-1] / layout.slot_length)
        if any(abs(slots / len(each.kinds) - 1) < _OTHER_PERIOD / 2 for each in self._layouts):
            return rejection
        self._other_length = Rejection(
            Drop.MISMATCH,
            f"a frame begins every {slots} slots, but the link file's frame has {len(layout.kinds)}; correct the "
            "surface's size, or training.patterns, reference_every, check_slots or hold_slots",
        )
        return self._other_length


def _listed(values: Array) -> str:
    shown = [f"{value:.4g}" for value in values[:_LISTED_TONES]]
    if len(values) > _LISTED_TONES:
        shown.append("...")
    return ", ".join(shown)


def _switching_period(segment: Array, frequencies: Array, layout: Layout) -> float | None:
    """The samples from one switch to the next. What the tones leave unexplained rises whenever a window holds one."""
    hop = max(layout.slot_length // _WINDOWS_A_SLOT, 1)
    starts = np.arange(0, segment.shape[1] - layout.pilot_length, hop)
    windows = gather(segment, starts, layout.pilot_length)
    broken = np.log(power(without_tones(windows, frequencies)).sum(axis=(1, 2)) + TINY)
    size = _OVERSAMPLING * len(starts)
    spectrum = power(scipy.fft.rfft((broken - broken.mean()) * np.hanning(len(broken)), size))
    spectrum[: _LEAST_CYCLES * _OVERSAMPLING] = 0
    peak = spectrum.argmax()
    # The spectrum falls with frequency, so a line must stand out from its own neighbourhood.
    octave_around = spectrum[peak * 3 // 4 : peak * 3 // 2 + 1]
    is_clear = spectrum[peak] > _CLEAR_PERIOD * np.median(octave_around)
    return float(hop * size / peak) if is_clear else None
