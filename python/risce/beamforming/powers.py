"""Sharing the power between users whose beams are given."""

import numpy as np

from risce._arrays import TINY, Array
from risce.beamforming.weights import without_diagonal

# The shares settle in a few iterations at high SNR. Those that creep on are near a tie, where little is at stake.
_MAX_ITERATIONS = 30
# An iteration that adds less than this share of the rate is the last.
_TOLERANCE = 1e-4


def share_power(gains: Array, noise_var: float, priorities: Array, start: Array) -> tuple[Array, Array]:
    """The shares (M,) that raise sum_m priorities[m] rate[m] from `start`, and the rates (M,) in bit/s/Hz.

    `gains` (F, M, M) is the power that each user receives of each beam. An iteration multiplies each share by what
    more of it would gain its own user, over what it would cost them all. At a peak those are equal. Without
    interference that peak is the water-filling solution.
    """
    own = np.diagonal(gains, axis1=1, axis2=2) / noise_var
    # The shares sum to 1, so the noise can count as interference from every beam, and no constraint is left.
    harm = without_diagonal(gains) / noise_var + 1
    best = start, np.zeros(len(start))
    reached = 0.0
    shares = start
    for _ in range(_MAX_ITERATIONS):
        unwanted = harm @ shares
        sinrs = own * shares / unwanted
        rates = np.log1p(sinrs).sum(axis=0)
        value = priorities @ rates
        if value > reached:
            best = shares, rates / (len(gains) * np.log(2))
        if value <= reached * (1 + _TOLERANCE):
            break
        reached = value
        benefits = priorities * sinrs / (1 + sinrs)
        costs = (benefits / unwanted).ravel() @ harm.reshape(-1, len(shares))
        shares = benefits.sum(axis=0) / (costs + TINY)
        shares = shares / shares.sum()
    return best
