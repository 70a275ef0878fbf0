"""Paths that explain a response across a band. They give it between its frequencies, and say when it arrives."""

import math

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce.simulation.paths import Paths, flat_paths

# A finer table is thinned to this many frequencies, which tell apart about as many samples of delay.
_MOST_FREQUENCIES = 256
# Candidate delays lie this many to the band's resolution, so that a few neighbours make up a path between them.
_OVERSAMPLING = 4
# A table cannot tell a late path from an early one. This share of its range of delays counts as before 0.
_EARLY_SHARE = 1 / 8
# Each round favours the delays that were strong in the last. After so many the profile no longer changes much.
_ROUNDS = 16
# The fit may miss this share of the power, which keeps it well conditioned.
_RIDGE = 1e-8
# A path with less than this share of the strongest one's power would only lengthen the filters.
_WEAKEST_PATH = 1e-8
# A fit that misses more than this share of the power, at frequencies that thinning left out, is another channel.
_MOST_ERROR = 0.01


def fit_paths(name: str, responses: Array, frequencies_hz: Array, sample_rate: float) -> Paths:
    """Few paths that give `responses` (F, rows, columns) within the sampled band."""
    in_band = _in_band(frequencies_hz, sample_rate)
    responses = responses[in_band]
    frequencies_hz = frequencies_hz[in_band]
    if (responses == responses[0]).all():
        return flat_paths(responses[0])
    thinned = slice(None, None, math.ceil(len(in_band) / _MOST_FREQUENCIES))
    paths = _sparse_fit(responses[thinned], frequencies_hz[thinned])
    if power(paths.at(frequencies_hz) - responses).sum() > _MOST_ERROR * power(responses).sum():
        raise RisceError(
            f"{name} changes too fast across frequencies_hz for delays of up to {_MOST_FREQUENCIES} samples; "
            "remove its bulk delay or its noise, or give paths with delays"
        )
    return paths


def _in_band(frequencies_hz: Array, sample_rate: float) -> Array:
    """The indices of the frequencies that are sampled and of the next on each side, in rising order."""
    order = np.argsort(frequencies_hz)
    first, last = np.searchsorted(frequencies_hz[order], [-sample_rate / 2, sample_rate / 2])
    return order[max(first - 1, 0) : last + 1]


def _sparse_fit(responses: Array, frequencies_hz: Array) -> Paths:
    """Reweighted least squares, which tends to the fit with the least sum of the paths' RMS amplitudes."""
    width = np.ptp(frequencies_hz)
    steps = min(round(width / np.median(np.diff(frequencies_hz))), _MOST_FREQUENCIES)
    count = _OVERSAMPLING * steps
    delays = (np.arange(count) - int(_EARLY_SHARE * count)) / (_OVERSAMPLING * width)
    table = responses.reshape(len(responses), -1)
    weights = np.ones(count)
    for _ in range(_ROUNDS):
        is_kept = weights**2 > _WEAKEST_PATH * weights.max() ** 2
        delays = delays[is_kept]
        weights = weights[is_kept]
        turns = np.exp(-2j * np.pi * np.outer(frequencies_hz, delays))
        weighted = weights[:, None] * turns.conj().T
        covariance = turns @ weighted + _RIDGE * weights.sum() * np.eye(len(table))
        gains = weighted @ np.linalg.solve(covariance, table)
        weights = np.sqrt(power(gains).mean(axis=1))
    return Paths(gains.reshape(-1, *responses.shape[1:]), delays[:, None])
