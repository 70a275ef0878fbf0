"""Finding a frame in samples that carry no tags.

Slots show before frames do: the tones explain a window only if no switch falls inside it. That gives the
frequencies and the slot timing. Differences between slots then drop the direct path, and their
correlation with the sync sequence, at every frequency still in doubt, gives the frame start.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from risce._arrays import Array, power
from risce.model.drops import Drop
from risce.sync.demodulation import make_plan
from risce.sync.despreading import Despread, despread, gather
from risce.waveform.layout import Layout

_TIMINGS = 10
_SCORE_FLOOR = 0.42


class Sighting(NamedTuple):
    """What one search has found."""

    drop: Drop  # NONE if a frame was found; otherwise the likely reason
    first: int = 0  # of the frame's first window
    offsets: Array | None = None


class Acquisition:
    """Searches one segment of the stream at a time."""

    def __init__(self, layouts: tuple[Layout, ...], bins: Array) -> None:
        self._layout = layout = layouts[0]
        self._nominal = 2 * np.pi * bins / layout.pilot_length
        self._reach = make_plan(layout, bins).reach
        self._has_slopes = layout.pilot_length >= 2 * len(bins) + 2
        self._steps = [np.diff(each.sync_signs).astype(np.float32) for each in layouts]
        sync = len(layout.sync_signs)
        # Short enough that a frame which starts in a segment ends after it.
        starts = min(sync, *(len(each.kinds) - sync - 2 for each in layouts))
        self._slots = sync + starts
        self.stride = starts * layout.slot_length
        """The samples that one `search` rules out."""
        self.span = (self._slots + 1) * layout.slot_length
        """The samples that it reads."""

    def search(self, segment: Array) -> Sighting:
        """Look for a sync sequence in `segment` (K, span)."""
        peak = np.abs(segment.view(np.float32)).max()
        damaged = not np.isfinite(peak)
        if damaged:
            segment = np.nan_to_num(segment, posinf=0, neginf=0)
            peak = np.abs(segment.view(np.float32)).max()
        sighting = self._search(segment / peak) if peak > 1e-30 else Sighting(Drop.NO_SIGNAL)
        return Sighting(Drop.NAN) if damaged and sighting.drop else sighting

    def _search(self, segment: Array) -> Sighting:
        slot = self._layout.slot_length
        windows = self._windows(segment, 0)
        offsets = self._settle(segment, 0, coarse_offsets(windows, self._nominal, self._reach))[0]
        if self._has_slopes:
            trials = [(self._best_timing(segment, offsets), offsets)]
        else:
            guesses = offsets, self._steady_offsets(windows)
            trials = [(first, guess) for guess in guesses for first in range(0, slot, max(slot // _TIMINGS, 1))]
        best = Sighting(Drop.NO_SYNC)
        best_score = _SCORE_FLOOR
        for first, guess in trials:
            settled, fitted = self._settle(segment, first, guess)
            if self._has_slopes and not fitted.precision.any():
                return Sighting(Drop.MISMATCH if _has_other_tones(windows) else Drop.NO_SIGNAL)
            changes = np.diff(self._turned(fitted, settled), axis=0)
            if self._is_still(changes, fitted):
                return Sighting(Drop.STUCK_SURFACE)
            score, position = max(_correlate(changes, steps) for steps in self._steps)
            if score > best_score:
                best = Sighting(Drop.NONE, first + position * slot, settled)
                best_score = score
        return best

    def _best_timing(self, segment: Array, offsets: Array) -> int:
        """The place in the slot at which the tones explain the windows best."""
        slot = self._layout.slot_length

        @cache
        def unexplained(first: int) -> float:
            return despread(self._windows(segment, first), self._nominal + offsets).noise

        step = max(slot // _TIMINGS, 1)
        best = min(range(0, slot, step), key=unexplained)
        while step > 1:
            step = (step + 1) // 2
            best = min((best, (best - step) % slot, (best + step) % slot), key=unexplained)
        return best

    def _steady_offsets(self, windows: Array) -> Array:
        """The frequency of each user's direct path, from slot to slot, for windows too short to show a slope."""
        size = 64 * self._slots
        values = self._turned(despread(windows, self._nominal), np.zeros(len(self._nominal)))
        candidates = 2 * np.pi * scipy.fft.fftfreq(size, self._layout.slot_length)
        near = np.abs(candidates) < self._reach
        return candidates[near][power(scipy.fft.fft(values, size, axis=0)[near]).sum(axis=1).argmax(axis=0)]

    def _turned(self, fitted: Despread, offsets: Array) -> Array:
        turns = np.exp(-1j * np.outer(np.arange(self._slots) * self._layout.slot_length, self._nominal + offsets))
        return fitted.values[..., :-1] * turns[:, None].astype(np.complex64)

    def _windows(self, segment: Array, first: int) -> Array:
        return gather(segment, first, self._slots, self._layout.slot_length, self._layout.pilot_length)

    def _settle(self, segment: Array, first: int, offsets: Array) -> tuple[Array, Despread]:
        windows = self._windows(segment, first)
        for _ in range(4):
            fitted = despread(windows, self._nominal + offsets)
            if (fitted.step**2 * fitted.precision).max() < 1:
                break
            offsets = np.clip(offsets + fitted.step, -self._reach, self._reach)
        return offsets, fitted

    @staticmethod
    def _is_still(changes: Array, fitted: Despread) -> bool:
        """Strong tones that hardly change from slot to slot."""
        level = power(fitted.values[..., :-1]).mean()
        change = power(changes).mean()
        return bool(level > 10 * fitted.noise and change < 3 * fitted.noise + 1e-11 * level)


def coarse_offsets(windows: Array, nominal: Array, reach: float) -> Array:
    """Each tone's offset from the spectrum's peak, where a window is too long to start from zero."""
    length = windows.shape[2]
    none = np.zeros(len(nominal))
    if reach * length < 1.5:
        return none
    size = 4 * length
    spectrum = power(scipy.fft.fft(windows * np.hanning(length).astype(np.float32), size)).sum(axis=(0, 1))
    # A strong neighbour's skirt can be higher than a tone, but it has no peak of its own.
    peaks = np.where((spectrum >= np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1)), spectrum, 0)
    near = np.arange(-round(reach * size / (2 * np.pi)), round(reach * size / (2 * np.pi)) + 1)
    heights = peaks[(np.rint(nominal * size / (2 * np.pi)).astype(int)[:, None] + near) % size]
    found = np.clip(2 * np.pi * near[heights.argmax(axis=1)] / size, -reach, reach) * heights.any(axis=1)
    return min((none, found), key=lambda offsets: despread(windows, nominal + offsets).noise)


def _has_other_tones(windows: Array) -> bool:
    spectrum = power(scipy.fft.fft(windows)).sum(axis=(0, 1))[1:]
    return bool(spectrum.max() > 4 * np.median(spectrum))


def _correlate(changes: Array, steps: Array) -> tuple[float, int]:
    """The largest share of `changes` (slots, K, M) that the sequence's `steps` explain, and where."""
    runs = sliding_window_view(changes, len(steps), axis=0)
    explained = power(scipy.fft.fft(runs * steps, 2 * len(steps) + 4)).sum(axis=1).max(axis=2).sum(axis=1)
    present = np.convolve(power(changes).sum(axis=(1, 2)), np.ones(len(steps)), "valid")
    scores = explained / (present * float(steps @ steps) + 1e-300)
    return float(scores.max()), int(scores.argmax())
