"""How fast a tracked hop drifts, from how its real error compares with that of the filter's probes."""

import numpy as np

from risce._arrays import Array

_MEMORY = 0.9
# Standard deviations by which recent frames must exceed the probes before these are topped up at once.
_ALARM = 4.0


class Drift:
    def __init__(self, variance: float) -> None:
        self.variance = variance
        """Of one entry of the hop, from one frame to the next."""
        self._sums = np.zeros(3)  # of weighted surprises, of their weights, and the former's variance
        self._quiet_frames = 1
        self._trends: Array | float = 0.0
        self._trend_weight = 0.0
        self._lag = 0.0, np.inf

    def steer(self, expected: float, surprise: float, deviation: float, gain: float) -> float:
        """Take in that the hop's error variance is `expected` + `surprise` +- `deviation`.

        `gain` is the share of that error which one frame corrects. Returns the variance to add to the probes.
        """
        lag, lag_deviation = self._lag
        weight = deviation**-2 + lag_deviation**-2
        surprise = (surprise / deviation**2 + lag / lag_deviation**2) / weight
        trust = min(1.0, 4 * (expected + self.variance) * np.sqrt(weight))
        self.variance = max(self.variance + 0.6 * trust * gain**2 * surprise, 0.3 * self.variance)
        self._sums = self._sums * (_MEMORY, _MEMORY, _MEMORY**2) + (weight * surprise, weight, weight)
        self._quiet_frames += 1
        total, weights, scatter = self._sums
        if total < _ALARM * np.sqrt(scatter):
            return 0.0
        missing = float(total / weights)
        self.variance += missing / self._quiet_frames
        self._sums = np.zeros(3)
        self._quiet_frames = 1
        self._trends = 0.0
        self._trend_weight = 0.0
        return missing

    def watch(self, errors: Array, dimensions: float, gain: float) -> None:
        """Take in one frame's noisy view of the hop's error, errors[0], and of the probes', errors[1:].

        A filter that lags is pulled the same way frame after frame. That shows drift far below the noise.
        """
        self._lag = 0.0, np.inf
        if self._trend_weight:
            agreement = (errors.conj() * self._trends).real.sum(axis=(1, 2))
            scale = dimensions * self._trend_weight
            scatter = np.linalg.norm(errors[0]) * np.linalg.norm(np.asarray(self._trends)[0]) / np.sqrt(dimensions)
            self._lag = (agreement[0] - agreement[1:].mean()) / scale, max(1.3 * scatter / scale, 1e-30)
        self._trends = _MEMORY * self._trends + errors
        self._trend_weight = (_MEMORY * self._trend_weight + 1) * (1 - gain)
