"""Algorithm 4: the fixed-point iteration that maximises the channel's total gain.

The hops and the direct path have a leading frequency axis, and the gain is summed over it.
"""

import numpy as np

from risce._arrays import TINY, Array, power

# Ends a climb that creeps on without meeting the tolerance.
_MAX_ITERATIONS = 200
# A climb is over when an iteration adds less than this share of the surface's gain.
_TOLERANCE = 1e-5
# The strongest direction is only a start, so a few power iterations will do.
_POWER_ITERATIONS = 10
# Rounding to a few states goes better at some common phases than at others, so this many are tried.
_ROTATIONS = 8


def maximise_gain(
    ris_to_bs: Array, users_to_ris: Array, direct: Array, states: Array | None, start: Array | None
) -> Array:
    """The coefficients v (N,) that raise ||direct + ris_to_bs diag(v) users_to_ris||^2 to a local maximum.

    The objective is convex in v, so moving each element as far as it can go along the gradient never
    lowers it. For continuous phases that is the paper's v <- unt(C v), here without forming C.
    """
    hops = ris_to_bs, users_to_ris
    if start is None:
        start = _strongest_direction(*hops, direct)
    continuous = climb_gain(*hops, direct, None, start[None])
    if states is None:
        return continuous
    turns = np.exp(2j * np.pi * np.arange(_ROTATIONS) / _ROTATIONS)
    rotated = np.outer(turns, continuous)
    starts = np.vstack([furthest_along(start, states), furthest_along(rotated, states)])
    return climb_gain(*hops, direct, states, starts)


def mean_gains(ris_to_bs: Array, users_to_ris: Array, direct: Array, patterns: Array) -> Array:
    """The gain under each of `patterns` (count, N), as a mean over the subcarriers."""
    return power(_channels(ris_to_bs, users_to_ris, direct, patterns)).sum(axis=(2, 3)).mean(axis=1)


def _channels(ris_to_bs: Array, users_to_ris: Array, direct: Array, patterns: Array) -> Array:
    return direct + (ris_to_bs * patterns[:, None, None]) @ users_to_ris


def _gradient(ris_to_bs: Array, users_to_ris: Array, channels: Array) -> Array:
    """From the channels (..., F, K, M) under some patterns, each pattern's gradient (..., N)."""
    return ((channels.conj() @ users_to_ris.swapaxes(1, 2)) * ris_to_bs).sum(axis=(-3, -2)).conj()


def furthest_along(directions: Array, states: Array | None) -> Array:
    """For each direction, the coefficient that reaches furthest along it."""
    if states is None:
        lengths = np.abs(directions)
        return np.divide(directions, lengths, out=np.ones_like(directions), where=lengths > TINY)
    parts = np.ascontiguousarray(directions).view(np.float64).reshape(-1, 2)
    reaches = parts @ np.array([states.real, states.imag])
    return states[reaches.argmax(axis=1)].reshape(directions.shape)


def _strongest_direction(ris_to_bs: Array, users_to_ris: Array, direct: Array) -> Array:
    pattern = np.exp(2j * np.pi * np.random.default_rng(0).random(ris_to_bs.shape[2]))
    for _ in range(_POWER_ITERATIONS):
        channel = direct + (ris_to_bs * pattern) @ users_to_ris
        pattern = _gradient(ris_to_bs, users_to_ris, channel)
        pattern /= max(np.sqrt(power(pattern).mean()), TINY)
    return furthest_along(pattern, None)


def climb_gain(ris_to_bs: Array, users_to_ris: Array, direct: Array, states: Array | None, patterns: Array) -> Array:
    """Iterate from each of `patterns` (starts, N), and return the best."""
    gains = np.full(len(patterns), -np.inf)
    floor = power(direct).sum()
    for _ in range(_MAX_ITERATIONS):
        channels = _channels(ris_to_bs, users_to_ris, direct, patterns)
        earlier = gains
        gains = power(channels).sum(axis=(1, 2, 3)) - floor
        patterns = furthest_along(_gradient(ris_to_bs, users_to_ris, channels), states)
        if (gains - earlier <= _TOLERANCE * np.abs(gains)).all():
            break
    return patterns[gains.argmax()]
