"""Noticing that the users of a one-tone link see different channels, because their tones are too far apart.

Each user's own measurements then still follow the patterns, but an element's channel is no longer one hop times the
other. A surface that is not linear, or an unsteady oscillator, would spoil both.
"""

import numpy as np

from risce._arrays import TINY, Array, power
from risce.estimation.rank_one import rank_one
from risce.estimation.training import Training
from risce.model.channels import cascade_of

# With noise alone, the misfit of the hops is at most the error in the check slots. It is believed at this many times
# that, and so many standard deviations more.
_LEAST_RATIO = 1.2
_DEVIATIONS = 4
# A misfit below this (-60 dB) costs no rate that a radio could reach.
_HARMLESS = 1e-6


def tone_spread(z: Array, training: Training, check: Array, check_patterns: Array) -> float:
    """The NMSE by which the tones differ, or 0 if they do not. `training` must determine every element."""
    elements = training.elements
    _, antennas, users = z.shape
    cascade = training.least_squares(z)
    spare = elements * (antennas - 1) * (users - 1)
    misfit = power(cascade - cascade_of(*rank_one(cascade))).sum() / spare
    missed = check - training.direct(z, cascade) - np.tensordot(check_patterns, cascade, 1)
    error = power(missed).mean() / power(check_patterns - training.mean_pattern).sum(axis=1).mean()
    limit = (_LEAST_RATIO + _DEVIATIONS * np.sqrt(1 / spare + 1 / missed.size)) * error
    spread = float(misfit / (power(cascade).mean() + TINY))
    return spread if misfit > limit and spread > _HARMLESS else 0.0
