"""How fast a tracked hop drifts, from how its real error compares with that of the filter's probes."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array

# Each frame keeps this share of the evidence before it, which so spans about ten frames.
_MEMORY = 0.9
# Standard deviations by which recent frames must exceed the probes before these are topped up at once.
_ALARM = 4.0
# A surprise counts in full while its deviation is within this many times the variance that it is about.
_TRUSTED_DEVIATION = 4
# The drift moves by this share of what a surprise calls for, since the error follows it only slowly.
_LOOP_GAIN = 0.6
# One frame leaves at least this share of the drift, which so stays above zero.
_LEAST_KEPT = 0.3
# A lag's deviation is taken as this many times that of independent errors.
_LAG_SCATTER = 1.3
# Keeps the deviation of a frame with no noise from dividing by zero.
_LEAST_DEVIATION = 1e-30


class _Lag(NamedTuple):
    """By how much the hop's error variance exceeds the probes', to judge by the pull of several frames."""

    surprise: float
    deviation: float


class Drift:
    """Steers the probes' drift so that their error keeps up with the hop's real one."""

    def __init__(self, variance: float) -> None:
        self.variance = variance
        """Of one entry of the hop, from one frame to the next."""
        self._lag: _Lag | None = None
        self._forget()

    def _forget(self) -> None:
        self._surprise_sum = 0.0  # of recent surprises, each weighted by its precision
        self._weight_sum = 0.0
        self._sum_variance = 0.0  # of `_surprise_sum`, by chance alone
        self._quiet_frames = 1
        self._trends: Array | float = 0.0
        self._trend_weight = 0.0

    def steer(self, expected: float, surprise: float, deviation: float, gain: float) -> float:
        """Take in that the hop's error variance is `expected` + `surprise` +- `deviation`.

        `gain` is the share of that error which one frame corrects. Returns the variance to add to the probes.
        """
        weight = deviation**-2
        weighted = surprise / deviation**2
        if self._lag is not None:
            weight += self._lag.deviation**-2
            weighted += self._lag.surprise / self._lag.deviation**2
        surprise = weighted / weight
        trust = min(1.0, _TRUSTED_DEVIATION * (expected + self.variance) * np.sqrt(weight))
        change = _LOOP_GAIN * trust * gain**2 * surprise
        self.variance = max(self.variance + change, _LEAST_KEPT * self.variance)

        self._surprise_sum = _MEMORY * self._surprise_sum + weight * surprise
        self._weight_sum = _MEMORY * self._weight_sum + weight
        self._sum_variance = _MEMORY**2 * self._sum_variance + weight
        self._quiet_frames += 1
        if self._surprise_sum < _ALARM * np.sqrt(self._sum_variance):
            return 0.0
        missing = float(self._surprise_sum / self._weight_sum)
        self.variance += missing / self._quiet_frames
        self._forget()
        return missing

    def watch(self, errors: Array, dimensions: float, gain: float) -> None:
        """Take in one frame's noisy view of the hop's error, errors[0], and of the probes', errors[1:].

        A filter that lags is pulled the same way frame after frame. That shows drift far below the noise.
        """
        self._lag = None
        if self._trend_weight:
            agreement = (errors.conj() * self._trends).real.sum(axis=(1, 2))
            scale = dimensions * self._trend_weight
            hop_trend = np.asarray(self._trends)[0]
            scatter = np.linalg.norm(errors[0]) * np.linalg.norm(hop_trend) / np.sqrt(dimensions)
            self._lag = _Lag(
                surprise=(agreement[0] - agreement[1:].mean()) / scale,
                deviation=max(_LAG_SCATTER * scatter / scale, _LEAST_DEVIATION),
            )
        self._trends = _MEMORY * self._trends + errors
        self._trend_weight = (_MEMORY * self._trend_weight + 1) * (1 - gain)
