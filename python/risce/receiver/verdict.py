"""Whether an estimate is good, unreliable, or that of a damaged frame."""

from typing import NamedTuple

import numpy as np

from risce.model.drops import Drop
from risce.model.estimate import RELIABLE_NMSE, Estimate

# An error this many times the noise has another cause.
_BEYOND_NOISE = 10
# Measured surfaces fit the linear model to -10 dB or better; a frame that is worse does not follow the link file.
_MODEL_LIMIT = 0.125
# From one frame to the next, the error keeps its proportion to the noise within these factors.
_SUDDEN_CHECK = 10
_SUDDEN_FIT = 5
_HARMLESS = 0.005


class Verdict(NamedTuple):
    """The fields of an estimate's record that say how good it is."""

    good: bool = False
    method: str = ""
    iterations: int = 0
    predicted_nmse: float = 0.0
    check_nmse: float = 0.0
    unexplained: bool = False
    """The error is far above what the noise explains."""


class Judge:
    """Compares each estimate with its check slots, and with the frame before it."""

    def __init__(self) -> None:
        self._check = self._fit = np.inf
        self._method = ""

    def __call__(
        self, estimate: Estimate, fully_trained: bool, error: float, doubt: float, noise: float
    ) -> tuple[Drop, Verdict]:
        """`error`, `doubt` and `noise` are from `check_error`."""
        check = max(error, doubt / 2)
        proven = error - 3 * doubt
        fit = estimate.predicted_nmse / max(noise, 1e-300)
        misfits = proven > _BEYOND_NOISE * noise and proven > min(_MODEL_LIMIT, max(_SUDDEN_CHECK * self._check, 0.01))
        # A few spoilt training slots show more surely in the fit's residual than in the check.
        worsened = estimate.method == self._method and fit > max(_SUDDEN_FIT * self._fit, 2)
        # With less than full training a large error may be the method's; that is flagged, not dropped.
        is_damaged = fully_trained and (misfits or (worsened and estimate.predicted_nmse > _HARMLESS))
        self._check = check
        self._fit = fit
        self._method = estimate.method
        verdict = Verdict(
            not is_damaged and estimate.reliable and error - doubt < RELIABLE_NMSE,
            estimate.method,
            estimate.iterations,
            # Where the check proves the fit's own prediction too hopeful, the check counts.
            min(max(estimate.predicted_nmse, proven), 1),
            check,
            fully_trained and proven > max(_BEYOND_NOISE * noise, _HARMLESS),
        )
        return Drop.MISMATCH if is_damaged else Drop.NONE, verdict
