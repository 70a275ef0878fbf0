"""Taking a stepped sweep's slot again when a burst has spoilt it. The surface waits, so nothing is lost."""

from collections import deque
from collections.abc import Callable

import numpy as np

from risce._arrays import Array, power
from risce.sync.demodulator import Demodulator
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL, burst_factor

# So many windows show the tones and the usual noise. They are looked at again each time that many more have come.
_REMEMBERED = 16
# The wait doubles with each retake, so these outlast a burst of 128 windows: 4 ms in the default link.
_MOST_RETAKES = 7


class Retaker:
    """Takes windows, and takes again those that the users' pilots explain far worse than usual.

    `capture(samples, earliest)` waits for one window from there on, and returns the position where it began.
    """

    def __init__(self, demodulator: Demodulator, capture: Callable[[Array, int], int]) -> None:
        self._demodulator = demodulator
        self._capture = capture
        self._recent: deque[tuple[Array, int]] = deque(maxlen=_REMEMBERED)
        self._taken = 0
        self._residuals: Callable[[Array], Array] = power
        self._limit = np.inf

    def take(self, window: Array, earliest: int) -> int:
        """As `capture`, for a `window` (K, T) without a burst if one can be had."""
        if not self._demodulator.shows_bursts:
            return self._capture(window, earliest)
        length = window.shape[1]
        while len(self._recent) < _REMEMBERED:
            start = self._capture(window, earliest)
            self._remember(window, start)
            earliest = start + length
        start = self._capture(window, earliest)
        for retake in range(_MOST_RETAKES):
            if self._residuals(window[None])[0] <= self._limit:
                break
            start = self._capture(window, start + (length << retake))
        self._remember(window, start)
        return start

    def _remember(self, window: Array, start: int) -> None:
        self._recent.append((np.nan_to_num(window, posinf=0, neginf=0), start))
        self._taken += 1
        if self._taken % _REMEMBERED:
            return
        windows, starts = map(np.array, zip(*self._recent, strict=True))
        self._residuals, spare = self._demodulator.residual_meter(windows, starts)
        usual = np.quantile(self._residuals(windows), 0.25) + NEGLIGIBLE_RESIDUAL * power(window).sum()
        self._limit = usual * burst_factor(spare) if usual > 0 else np.inf
