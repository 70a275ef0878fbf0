"""Finding a frame in samples that carry no tags.

A switch of the surface breaks the tones, so the receiver finds the slots by looking for unbroken ones. Differences
between slots then drop the direct path and the spurs, and their correlation with the sync sequence gives the frame.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from risce._arrays import TINY, Array, power
from risce.sync.despreading import Despread, despread, gather, window_starts
from risce.sync.hidden_users import without_lines
from risce.sync.slot_map import Pilots
from risce.sync.spectrum import strongest_tones
from risce.sync.tuning import all_tones
from risce.waveform.layout import Layout

# So many places in a slot are tried before the best is refined.
_TIMINGS = 10
# The timing and the tones each need the other, and are found in turn up to so many times.
_TIMING_ROUNDS = 2
# Noise at one antenna explains this share of the differences in one search of about ten thousand.
_LEAST_SCORE = 0.42
# Antennas that are out of step show the sequence only one at a time. So many more tries need this much more.
_ALONE_PENALTY = 0.2
# An antenna with this score is near enough for its switches to be timed.
_IN_STEP_SCORE = 0.85
# One whose slots differ by less than this many times the noise is too faint to be placed by itself.
_CLEAR_CHANGE = 4
# Tones this many times stronger than the noise stand still if they change by less than this many times it.
_STRONG_TONES = 10
_STILL_CHANGE = 3
# Without noise, still tones change by less than this share of their power.
_ROUNDING = 1e-11
# Tones that stood still are looked for anew once the noise beside them has risen this much.
_NOISE_RISE = 1.2
# The frequency of a tone in short windows is found to this share of the segment's resolution.
_OVERSAMPLING = 64


class Sighting(NamedTuple):
    """What one search has found."""

    first: int | None
    """The start of a frame's first window, if there is a frame."""
    frequencies: Array
    """Of the tones that were heard."""
    windows: Array
    """Those in which they were."""
    is_still: bool = False
    """The tones do not change from slot to slot."""
    is_short: bool = False
    """The sequence is that of a short frame."""
    score: float = 0.0
    """The share of the changes that the sequence explains at its best place."""


class _StillTones(NamedTuple):
    """Those of the latest search, if they stood still."""

    frequencies: Array
    noise: float
    """Over their power."""


def search_slots(layouts: tuple[Layout, ...]) -> tuple[int, int]:
    """In how many slots one search looks for a frame's start, and how many whole ones it reads for that."""
    sync = len(layouts[0].sync_signs)
    # Short enough that a frame which starts in a segment ends after it.
    starts = min(sync, *(len(each.kinds) - sync - 2 for each in layouts))
    return starts, sync + starts


class Acquisition:
    """Searches one segment of the stream at a time."""

    def __init__(self, layouts: tuple[Layout, ...], pilots: Pilots) -> None:
        self._slot = layouts[0].slot_length
        self._pilots = pilots
        self._still: _StillTones | None = None
        self._signs = [each.sync_signs.astype(np.float32) for each in layouts]
        self._steps = [np.diff(signs) for signs in self._signs]
        _, self._slots = search_slots(layouts)

    def search(self, segment: Array, known: Array | None = None) -> Sighting:
        """Look for a sync sequence in `segment` (K, span), which is finite and of a size near 1.

        Tones that are `known` are tried first, and are the sighting's if they will do.
        """
        if known is not None:
            sighting = self._search_with(segment, known)
            if sighting.first is not None or _explains(despread(sighting.windows, known, 1), self._pilots.length):
                return sighting
        if not self._pilots.has_slopes:
            return self._search_short_windows(segment)
        windows = self._windows(segment, 0)
        # A surface that stands still breaks no window, so there is no timing to look for. It tends to stay still.
        if self._still and self._stand_still(windows, self._still.frequencies, _NOISE_RISE * self._still.noise):
            return Sighting(None, self._still.frequencies, windows, is_still=True)
        self._still = None
        frequencies = all_tones(windows, self._pilots)
        if not len(frequencies):
            return Sighting(None, frequencies, windows)
        if self._stand_still(windows, frequencies, np.inf):
            self._still = _StillTones(frequencies, _relative_noise(despread(windows, frequencies, 1)))
            return Sighting(None, frequencies, windows, is_still=True)
        return self._search_switching(segment, windows, frequencies)

    def _stand_still(self, windows: Array, frequencies: Array, most_noise: float) -> bool:
        """A tone that is not among `frequencies` would pass for noise, so that must stay below `most_noise`."""
        fitted = despread(windows, frequencies, 1)
        changes = np.diff(self._turned(fitted, frequencies), axis=0)
        return _relative_noise(fitted) <= most_noise and _is_still(changes, fitted)

    def _search_switching(self, segment: Array, windows: Array, frequencies: Array) -> Sighting:
        # Broken windows show false tones, which would explain the wrong timing. So only the strongest count.
        first = self._best_timing(segment, strongest_tones(windows, frequencies, self._pilots.users + 1))
        sighting = self._search_from(segment, first, frequencies)
        if sighting.first is not None or sighting.is_still:
            return sighting
        # A radio that blanks its samples at each switch splits even the strongest. The pilots then know better.
        by_pilots = self._best_timing(segment, np.concatenate([self._pilots.frequencies, self._pilots.dc]))
        if self._is_near(by_pilots, first):
            return sighting
        second = self._search_from(segment, by_pilots, frequencies)
        return sighting if second.first is None else second

    def _search_from(self, segment: Array, first: int, frequencies: Array) -> Sighting:
        for _ in range(_TIMING_ROUNDS):
            if len(better := all_tones(self._windows(segment, first), self._pilots)):
                frequencies = better
            earlier = first
            first = self._best_timing(segment, frequencies)
            if self._is_near(first, earlier):
                break
        return self._look(self._windows(segment, first), first, frequencies)

    def _is_near(self, first: int, second: int) -> bool:
        return min((first - second) % self._slot, (second - first) % self._slot) <= self._slot // _TIMINGS

    def _search_with(self, segment: Array, frequencies: Array) -> Sighting:
        first = self._best_timing(segment, frequencies)
        return self._look(self._windows(segment, first), first, frequencies)

    def locate(self, segment: Array, frequencies: Array, expected: int) -> int:
        """The start of a frame's first window in one antenna's `segment` (1, span), where the tones are known.

        That is `expected`, unless the antenna is clearly out of step.
        """
        fitted = despread(self._windows(segment, expected % self._slot), frequencies, 1)
        changes = np.diff(self._turned(fitted, frequencies), axis=0)[expected // self._slot :][: len(self._steps[0])]
        is_faint = power(changes).mean() < _CLEAR_CHANGE * fitted.noise
        if is_faint or max(_correlate(changes, steps)[0] for steps in self._steps) > _IN_STEP_SCORE:
            return expected
        found = self._search_with(segment, frequencies).first
        # A search by unbroken tones is blind within the guard.
        is_elsewhere = found is not None and abs(found - expected) > self._slot - self._pilots.length
        return found if found is not None and is_elsewhere else expected

    def _look(self, windows: Array, first: int, frequencies: Array) -> Sighting:
        """How well the sequence shows in `windows`, which begin at `first`, and where."""
        fitted = despread(windows, frequencies, 1)
        values = self._turned(fitted, frequencies)
        changes = np.diff(values, axis=0)
        if _is_still(changes, fitted):
            return Sighting(None, frequencies, windows, is_still=True)
        is_spoilt = fitted.excess > 0
        if 2 * np.count_nonzero(is_spoilt) < len(self._steps[0]):
            changes[is_spoilt[1:] | is_spoilt[:-1]] = 0
        matches = [_correlate(changes, steps) for steps in self._steps]
        if max(matches)[0] <= _LEAST_SCORE and self._pilots.has_slopes:
            # A spur that shares a user's tone turns from slot to slot, and so stays in the differences.
            left = without_lines(values, fitted.noise)
            matches = [_correlate(left, signs) for signs in self._signs]
        score, position = max(matches)
        start = first + position * self._slot if score > _LEAST_SCORE else None
        return Sighting(start, frequencies, windows, is_short=matches[0][0] < score, score=score)

    def _search_short_windows(self, segment: Array) -> Sighting:
        """With no sample to spare, unbroken tones do not show. Every timing is tried, with two guesses of frequency."""
        pilots = self._pilots
        guesses = pilots.frequencies, pilots.frequencies + self._steady_offsets(self._windows(segment, 0))
        looks = [
            self._look(self._windows(segment, first), first, np.concatenate([guess, pilots.dc]))
            for guess in guesses
            for first in range(0, self._slot, max(self._slot // _TIMINGS, 1))
        ]
        return max(looks, key=lambda look: (look.first is not None, look.is_still, look.score))

    def _best_timing(self, segment: Array, frequencies: Array) -> int:
        """The place in the slot at which the tones explain the windows best."""

        @cache
        def unexplained(first: int) -> float:
            fitted = despread(self._windows(segment, first), frequencies, 1)
            # A slot that is broken by a switch must count, but a burst must not outweigh all the others.
            return float(np.log(fitted.noise + fitted.excess + TINY).mean())

        step = max(self._slot // _TIMINGS, 1)
        best = min(range(0, self._slot, step), key=unexplained)
        while step > 1:
            step = (step + 1) // 2
            best = min((best, (best - step) % self._slot, (best + step) % self._slot), key=unexplained)
        return best

    def _steady_offsets(self, windows: Array) -> Array:
        """The frequency of each user's direct path, from slot to slot."""
        pilots = self._pilots
        size = _OVERSAMPLING * self._slots
        frequencies = np.concatenate([pilots.frequencies, pilots.dc])
        values = self._turned(despread(windows, frequencies, 1), frequencies)[..., : pilots.users]
        candidates = 2 * np.pi * scipy.fft.fftfreq(size, self._slot)
        near = np.abs(candidates) < pilots.reach
        return candidates[near][power(scipy.fft.fft(values, size, axis=0)[near]).sum(axis=1).argmax(axis=0)]

    def _turned(self, fitted: Despread, frequencies: Array) -> Array:
        turns = np.exp(-1j * np.outer(np.arange(self._slots) * self._slot, frequencies))
        return fitted.values * turns[:, None].astype(np.complex64)

    def _windows(self, segment: Array, first: int) -> Array:
        return gather(segment, window_starts(first, self._slots, float(self._slot)), self._pilots.length)


def _explains(fitted: Despread, length: int) -> bool:
    """Whether the tones hold more power than all that lies between them."""
    return fitted.level * fitted.values.shape[2] > fitted.noise * length


def _relative_noise(fitted: Despread) -> float:
    return fitted.noise / (fitted.level + TINY)


def _is_still(changes: Array, fitted: Despread) -> bool:
    change = power(changes).mean()
    is_strong = fitted.level > _STRONG_TONES * fitted.noise
    return bool(is_strong and change < _STILL_CHANGE * fitted.noise + _ROUNDING * fitted.level)


def _correlate(changes: Array, steps: Array) -> tuple[float, int]:
    """The largest share of `changes` (slots, K, tones) that a sequence of `steps` explains, and where."""
    runs = sliding_window_view(changes, len(steps), axis=0)
    # The transform tries every frequency that is still in doubt. It is twice as fine as the run, in a power of two.
    matches = power(scipy.fft.fft(runs * steps, 2 * len(steps) + 4))
    present = sliding_window_view(power(changes).sum(axis=2, dtype=float), len(steps), axis=0).sum(axis=2)
    present = present * float(steps @ steps) + TINY
    together = matches.sum(axis=1).max(axis=2).sum(axis=1) / present.sum(axis=1)
    alone = (matches.max(axis=3).sum(axis=2) / present).max(axis=1)
    scores = np.maximum(together, alone - _ALONE_PENALTY)
    return float(scores.max()), int(scores.argmax())
