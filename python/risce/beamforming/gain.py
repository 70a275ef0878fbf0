"""Algorithm 4: the fixed-point iteration that maximises the channel's total gain."""

import numpy as np

from risce._arrays import Array, power

_MAX_STEPS = 200
_TOLERANCE = 1e-5
_POWER_STEPS = 10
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
    continuous = _climb(*hops, direct, None, start[None])
    if states is None:
        return continuous
    # Rounding to a few states goes better at some common phases than at others.
    turns = np.exp(2j * np.pi * np.arange(_ROTATIONS) / _ROTATIONS)
    return _climb(
        *hops,
        direct,
        states,
        np.vstack([furthest_along(start, states), furthest_along(np.outer(turns, continuous), states)]),
    )


def _gradient(ris_to_bs: Array, users_to_ris: Array, channels: Array) -> Array:
    return ((channels @ users_to_ris.conj().T) * ris_to_bs.conj()).sum(axis=-2)


def furthest_along(directions: Array, states: Array | None) -> Array:
    """For each direction, the coefficient that reaches furthest along it."""
    if states is None:
        lengths = np.abs(directions)
        return np.divide(directions, lengths, out=np.ones_like(directions), where=lengths > 1e-300)
    parts = np.ascontiguousarray(directions).view(np.float64).reshape(-1, 2)
    return states[(parts @ np.array([states.real, states.imag])).argmax(axis=1)].reshape(directions.shape)


def _strongest_direction(ris_to_bs: Array, users_to_ris: Array, direct: Array) -> Array:
    pattern = np.exp(2j * np.pi * np.random.default_rng(0).random(len(users_to_ris)))
    for _ in range(_POWER_STEPS):
        pattern = _gradient(ris_to_bs, users_to_ris, direct + (ris_to_bs * pattern) @ users_to_ris)
        pattern /= max(np.sqrt(power(pattern).mean()), 1e-300)
    return furthest_along(pattern, None)


def _climb(ris_to_bs: Array, users_to_ris: Array, direct: Array, states: Array | None, patterns: Array) -> Array:
    """Iterate from each of `patterns` (starts, N), and return the best."""
    gains = np.full(len(patterns), -np.inf)
    floor = power(direct).sum()
    for _ in range(_MAX_STEPS):
        channels = direct + (ris_to_bs * patterns[:, None]) @ users_to_ris
        gains, earlier = power(channels).sum(axis=(1, 2)) - floor, gains
        patterns = furthest_along(_gradient(ris_to_bs, users_to_ris, channels), states)
        if (gains - earlier <= _TOLERANCE * np.abs(gains)).all():
            break
    return patterns[gains.argmax()]
