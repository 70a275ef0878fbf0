"""Finding a frame in samples that carry no tags.

Slots show before frames do: the tones explain a window only if no switch falls inside it. That gives the
frequencies and the slot timing. Differences between slots then drop the direct path, and their
correlation with the sync sequence, at every frequency still in doubt, gives the frame start.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from risce._arrays import Array, power
from risce.frame.demodulation import make_plan
from risce.frame.despreading import Despread, despread, gather
from risce.frame.drops import Drop
from risce.frame.layout import Layout

_TIMINGS = 10
_SCORE_FLOOR = 0.42


class Sighting(NamedTuple):
    drop: Drop  # NONE if a frame was found; otherwise the likely reason
    first: int = 0  # of the frame's first window
    offsets: Array | None = None


class Acquisition:
    def __init__(self, layouts: tuple[Layout, ...], bins: Array) -> None:
        self._layout = layout = layouts[0]
        self._nominal = 2 * np.pi * bins / layout.pilot_length
        self._reach = make_plan(layout, bins).reach
        self._has_spare = layout.pilot_length >= len(bins) + 3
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
        offsets, fitted = self._settle(
            segment, 0, coarse_offsets(self._windows(segment, 0), self._nominal, self._reach)
        )
        if self._layout.pilot_length >= 2 * len(offsets) + 2 and not fitted.precision.any():
            return Sighting(Drop.MISMATCH if _has_other_tones(self._windows(segment, 0)) else Drop.NO_SIGNAL)
        timings = list(range(0, slot, max(slot // _TIMINGS, 1)))
        if self._has_spare:
            timings = [
                min(timings, key=lambda first: despread(self._windows(segment, first), self._nominal + offsets).noise)
            ]
        best, best_score = Sighting(Drop.NO_SYNC), _SCORE_FLOOR
        for first in timings:
            settled, fitted = self._settle(segment, first, offsets)
            turns = np.exp(-1j * np.outer(np.arange(self._slots) * slot, self._nominal + settled))
            changes = np.diff(fitted.values[..., :-1] * turns[:, None].astype(np.complex64), axis=0)
            if self._is_still(changes, fitted):
                return Sighting(Drop.STUCK_SURFACE)
            score, position = max(_correlate(changes, steps) for steps in self._steps)
            if score > best_score:
                best, best_score = Sighting(Drop.NONE, first + position * slot, settled), score
        return best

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
        level, change = power(fitted.values[..., :-1]).mean(), power(changes).mean()
        return bool(level > 10 * fitted.noise and change < 3 * fitted.noise + 1e-11 * level)


def coarse_offsets(windows: Array, nominal: Array, reach: float) -> Array:
    """Each tone's offset from the spectrum's peak, where a window is too long to start from zero."""
    length = windows.shape[2]
    if reach * length < 1.5:
        return np.zeros(len(nominal))
    size = 4 * length
    spectrum = power(scipy.fft.fft(windows * np.hanning(length).astype(np.float32), size)).sum(axis=(0, 1))
    near = np.arange(-int(reach * size / (2 * np.pi)), int(reach * size / (2 * np.pi)) + 1)
    candidates = np.rint(nominal * size / (2 * np.pi)).astype(int)[:, None] + near
    return 2 * np.pi * near[spectrum[candidates % size].argmax(axis=1)] / size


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
