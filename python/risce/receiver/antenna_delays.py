"""Measuring by how much each antenna lags, to a small part of a sample.

A delay turns each user's tone by an angle of its own, so an element's channel is no longer one hop times the other.
Between two antennas, all the elements show the same turns.
"""

import numpy as np

from risce._arrays import TINY, Array, power

# The search's step turns the two outermost tones against each other by this many radians.
_SEARCH_STEP = 0.1
_NEWTON_STEPS = 3
# Tones on a grid repeat their turns. Delays that fit within this share of the best are taken for such repeats.
_AS_GOOD = 0.01
# A delay is believed at this many standard deviations.
_DEVIATIONS = 5
# The elements agree on the turns at least this well if a delay is all that is wrong.
_LEAST_AGREEMENT = 0.5


def antenna_delays(cascade: Array, frequencies: Array, longest: float, known: Array) -> Array:
    """In samples after the strongest antenna's, from an unstructured `cascade` (N, K, M) of tones at `frequencies`.

    Of delays that fit alike it takes the smallest, counting those that are `known` and already taken out. It gives 0
    where none is proven.
    """
    elements, antennas, _ = cascade.shape
    cascade = cascade / (np.abs(cascade).max() + TINY)
    strongest = power(cascade).sum(axis=(0, 2)).argmax()
    first, second = np.triu_indices(len(frequencies), 1)
    spacings = frequencies[first] - frequencies[second]
    step = _SEARCH_STEP / np.abs(spacings).max()
    trials = step * np.arange(-round(longest / step), round(longest / step) + 1)
    trial_turns = np.exp(1j * np.outer(trials, spacings))
    delays = np.zeros(antennas)
    for antenna in np.flatnonzero(np.arange(antennas) != strongest):
        ratios = cascade[:, antenna] * cascade[:, strongest].conj()
        pairs = ratios[:, first] * ratios[:, second].conj()
        sums = pairs.sum(axis=0)
        scores = (trial_turns @ sums).real
        if not scores.max() > _LEAST_AGREEMENT * np.abs(pairs).sum():
            continue
        totals = np.abs(trials + known[antenna] - known[strongest])
        delay = trials[np.where(scores > (1 - _AS_GOOD) * scores.max(), totals, np.inf).argmin()]
        curvature = spacings**2 @ np.abs(sums)
        for _ in range(_NEWTON_STEPS):
            pulls = (pairs * np.exp(1j * delay * spacings)).imag @ spacings
            delay -= pulls.sum() / curvature
        deviation = np.sqrt(pulls @ pulls) / curvature
        if elements > _DEVIATIONS and abs(delay) > _DEVIATIONS * deviation:
            delays[antenna] = delay
    return delays
