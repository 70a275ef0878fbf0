"""One frame from end to end in a single compiled call: scale, match, alternate, and scale back."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import from_dtype, types

from risce._arrays import Array
from risce._compiled import compiled
from risce.estimation.kernels.alternation import Rules, alternate, cold_start
from risce.estimation.kernels.half_step import Problem
from risce.estimation.kernels.message_passing import PlanarDenoiser
from risce.estimation.kernels.planar import combine, empty, fill


@compiled
def fit_frame(
    denoiser: PlanarDenoiser | None,
    patterns: Array,
    gram: Array,
    diagonal: Array,
    mean_pattern: Array,
    norm: float,
    flags: int,
    z: Array,
    matched: Array,
    start: Array,
    ris_to_bs: Array,
    users_to_ris: Array,
    direct: Array,
    known_noise: float,
) -> tuple[Any, ...]:
    """Fill the two hops and `direct`. Returns whether every user is in z, then the fields of `Outcome`.

    The arguments before `z` are the schedule's; `mean_pattern` is empty without a direct path. `matched`
    (K M, N) replaces the matched filter, and `start` (M, N) the cold start, unless they have no rows.
    """
    direct_path = len(mean_pattern) > 0
    direct.fill(0)
    slots, rows, columns = z.shape
    elements = len(users_to_ris)
    equations = (slots - direct_path) * rows * columns
    centred, scale = _centre(z, direct_path, equations, diagonal, direct)
    problem = Problem(empty(rows * columns, diagonal), gram, diagonal, empty(len(gram), diagonal), elements)
    if len(matched):
        fill(problem.matched, matched, 1 / scale)
    else:
        combine(centred, 2, 2 * rows * columns, 1, patterns, problem.matched, True)

    hops = empty(rows + columns, diagonal)
    antennas = hops[:rows]
    users = hops[rows:]
    if len(start):
        fill(users, start, 1.0)
    else:
        cold_start(problem, antennas, users)
    rules = Rules(flags, equations, known_noise / scale**2, 1e-5 if diagonal.itemsize == 4 else 1e-14)
    outcome = alternate(problem, rules, antennas, users, denoiser)
    _unscale(antennas, users, np.sqrt(scale / norm), ris_to_bs, users_to_ris)
    if direct_path:
        _take_out_mean_pattern(ris_to_bs, users_to_ris, mean_pattern, direct)
    all_heard = True
    for user in range(columns):
        all_heard &= users_to_ris[0, user] != 0
    return (all_heard, outcome.noise * scale**2, *outcome[1:])


@cache
def fit_frame_in(precision: type) -> Callable[..., tuple[Any, ...]]:
    """`fit_frame`, compiled, without the check of its arguments' types that takes as long as a small fit.

    Its arrays must be C-contiguous, and the denoiser None.
    """
    matrix = types.complex128[:, ::1]
    planar = from_dtype(np.dtype(precision))[:, :, ::1]
    schedule = planar, planar, planar, types.complex128[::1], types.float64, types.int64
    return fit_frame.compile((types.none, *schedule, types.complex128[:, :, ::1], *[matrix] * 5, types.float64))


@compiled
def _centre(z: Array, direct_path: bool, equations: int, like: Array, mean: Array) -> tuple[Array, float]:
    """Remove the mean over patterns before rounding: a direct path can be 60 dB above the rest."""
    values = z.reshape(-1).view(np.float64)
    means = mean.reshape(-1).view(np.float64)
    size = len(means)
    if direct_path:
        for slot in range(len(z)):
            row = values[slot * size : (slot + 1) * size]
            for index in range(size):
                means[index] += row[index] / len(z)
    energy = 0.0
    for slot in range(len(z)):
        row = values[slot * size : (slot + 1) * size]
        for index in range(size):
            energy += (row[index] - means[index]) ** 2
    scale = np.sqrt(energy / equations)
    if not 1e-14 * abs(values[0]) < scale < np.inf:
        raise FloatingPointError
    centred = np.empty(len(values), like.dtype)
    for slot in range(len(z)):
        row = values[slot * size : (slot + 1) * size]
        out = centred[slot * size : (slot + 1) * size]
        for index in range(size):
            out[index] = (row[index] - means[index]) * (1 / scale)
    return centred, scale


@compiled
def _unscale(antennas: Array, users: Array, scale: float, ris_to_bs: Array, users_to_ris: Array) -> None:
    for antenna in range(len(antennas)):
        for element in range(len(users_to_ris)):
            ris_to_bs[antenna, element] = complex(
                scale * antennas[antenna, 0, element], scale * antennas[antenna, 1, element]
            )
    for user in range(len(users)):
        for element in range(len(users_to_ris)):
            users_to_ris[element, user] = complex(scale * users[user, 0, element], scale * users[user, 1, element])


@compiled
def _take_out_mean_pattern(ris_to_bs: Array, users_to_ris: Array, mean_pattern: Array, direct: Array) -> None:
    for antenna in range(len(ris_to_bs)):
        for element in range(len(mean_pattern)):
            weight = ris_to_bs[antenna, element] * mean_pattern[element]
            for user in range(direct.shape[1]):
                direct[antenna, user] -= weight * users_to_ris[element, user]
