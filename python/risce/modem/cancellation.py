"""Taking a user's own pilots out of what it receives.

A user sends its pilots without a break, and its receiver hears them far more loudly than the base station. They come
from the receiver's own clock, so they repeat exactly, as does any offset at the carrier.
"""

import numpy as np
import scipy.fft

from risce._arrays import Array, power

# The bursts add this share of their own power to the mean, as noise.
_REMEMBERED_PERIODS = 4096
# A line of the spectrum this far above the mean of the noise is a pilot's. Noise gets there once in 10^8 tries.
_STANDS_OUT = 18.0


class PilotCanceller:
    """Subtracts whatever repeats every `period` samples. It holds back a part of a period until the rest has come."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._held = np.zeros(0, np.complex64)
        self._mean = np.zeros(period, np.complex64)
        self._periods = 0
        self._variance = 0.0

    def __call__(self, samples: Array) -> Array:
        joined = np.concatenate([self._held, samples])
        whole = len(joined) - len(joined) % self._period
        self._held = joined[whole:]
        if not whole:
            return joined[:0]
        rows = joined[:whole].reshape(-1, self._period)
        self._learn(rows)
        lines = scipy.fft.fft(self._mean, norm="ortho")
        lines[power(lines) < _STANDS_OUT * self._variance / self._periods] = 0
        if lines.any():
            rows = rows - scipy.fft.ifft(lines, norm="ortho")
        return rows.ravel()

    def _learn(self, rows: Array) -> None:
        mean = rows.mean(axis=0)
        deviations = (rows - (mean if len(rows) > 1 else self._mean)).ravel()
        variance = float(np.vdot(deviations, deviations).real) / (max(len(rows) - 1, 1) * self._period)
        change = mean - self._mean
        if self._periods:
            uncertainty = variance / len(rows) + self._variance / self._periods
            if power(scipy.fft.fft(change, norm="ortho")).max() > _STANDS_OUT * uncertainty:
                self._periods = 0  # The pilots have moved, as they do when samples are lost.
        self._periods = min(self._periods, _REMEMBERED_PERIODS) + len(rows)
        share = len(rows) / self._periods
        self._mean += np.float32(share) * change
        self._variance += share * (variance - self._variance)
