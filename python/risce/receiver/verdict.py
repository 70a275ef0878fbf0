"""An estimate's `FitQuality`, and what the rules make of it."""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array
from risce.model.drops import Rejection
from risce.model.estimate import Estimate
from risce.model.quality import Findings, FitQuality
from risce.model.rules import FIT_RULES, first_rejection, trust_in


class Verdict(NamedTuple):
    """The fields of an estimate's record that say how good it is."""

    good: bool = False
    method: str = ""
    iterations: int = 0
    predicted_nmse: float = 0.0
    check_nmse: float = 0.0
    unexplained: bool = False
    """The error is far above what the noise explains."""


class Check(NamedTuple):
    """What `check_error` returns."""

    error: float
    doubt: float
    noise: float
    worst_user: float


class Judge:
    """Compares each estimate with its check slots, and with the frame before it."""

    def __init__(self) -> None:
        self._check_error = np.inf
        self._prediction_over_noise = np.inf
        self._method = ""

    def __call__(
        self, estimate: Estimate, is_fully_trained: bool, check: Check, unseen_error: float, found: Array
    ) -> tuple[Rejection | None, Verdict, float]:
        """Also returns the limit for a single user's error. `unseen_error` is what a repair hides from both figures."""
        findings = Findings(*found.tolist())
        # The fit takes about half of the difference between the users' tones for channel.
        unseen_error += findings.tone_spread / 2
        earlier_prediction = self._prediction_over_noise * check.noise if estimate.method == self._method else np.inf
        quality = FitQuality(
            is_fully_trained,
            check.noise,
            estimate.predicted_nmse + unseen_error,
            check.error + unseen_error,
            check.doubt,
            self._check_error,
            earlier_prediction,
            findings.tone_spread,
            findings.beyond_reach,
        )
        # Noise can take the measured error below zero, where it says only that it is smaller than its doubt.
        self._check_error = max(quality.check_error, check.doubt / 2)
        self._prediction_over_noise = quality.predicted_error / max(check.noise, TINY)
        self._method = estimate.method
        rejection = first_rejection(FIT_RULES, quality)
        trust = trust_in(quality)
        verdict = Verdict(
            trust.is_good and estimate.converged and not rejection,
            estimate.method,
            estimate.iterations,
            # Where the check proves the fit's own prediction too hopeful, the check counts.
            min(max(quality.predicted_error, quality.proven_error), 1),
            self._check_error,
            trust.is_unexplained,
        )
        return rejection, verdict, trust.user_limit
