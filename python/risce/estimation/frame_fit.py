"""One frame from end to end in a single compiled call: scale, match, alternate, and scale back."""

from typing import Any

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.estimation.alternation import Rules, alternate, cold_start
from risce.estimation.half_step import Problem
from risce.estimation.message_passing import PlanarDenoiser
from risce.estimation.planar import combine, empty, fill, to_complex


@compiled
def fit_frame(
    z: Array,
    matched: Array,
    start: Array,
    patterns: Array,
    gram: Array,
    diagonal: Array,
    mean_pattern: Array,
    norm: float,
    direct_path: bool,
    flags: int,
    known_noise: float,
    denoiser: PlanarDenoiser | None,
) -> tuple[Any, ...]:
    """Return the two hops, the direct path, the noise variance, and the rest of `Outcome`.

    `matched` (K M, N) replaces the matched filter, and `start` (M, N) the cold start, unless they have
    no rows. `patterns`, `gram`, `diagonal`, `mean_pattern` and `norm` come from `Training`.
    """
    slots, rows, columns = z.shape
    elements, equations = len(mean_pattern), (slots - direct_path) * rows * columns
    direct = np.zeros((rows, columns), np.complex128)
    centred, scale = _centre(z, direct_path, equations, diagonal, direct)
    problem = Problem(empty(rows * columns, diagonal), gram, diagonal, empty(len(gram), diagonal), elements)
    if len(matched):
        _fill_scaled(problem.matched, matched, 1 / scale)
    else:
        combine(centred, 2, 2 * rows * columns, 1, patterns, problem.matched, True)

    antennas, users = empty(rows, diagonal), empty(columns, diagonal)
    if len(start):
        fill(users, start)
    else:
        cold_start(problem, antennas, users)
    rules = Rules(flags, equations, known_noise / scale**2, 1e-5 if diagonal.itemsize == 4 else 1e-14)
    outcome = alternate(problem, rules, antennas, users, denoiser)
    ris_to_bs, users_to_ris = _unscale(antennas, users, mean_pattern, scale / norm, direct_path, direct)
    return (ris_to_bs, users_to_ris, direct, outcome.noise * scale**2, *outcome[1:])


@compiled
def _centre(z: Array, direct_path: bool, equations: int, like: Array, mean: Array) -> tuple[Array, float]:
    """Remove the mean over patterns before rounding: a direct path can be 60 dB above the rest."""
    values, means = z.reshape(-1).view(np.float64), mean.reshape(-1).view(np.float64)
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
        row, out = values[slot * size : (slot + 1) * size], centred[slot * size : (slot + 1) * size]
        for index in range(size):
            out[index] = (row[index] - means[index]) * (1 / scale)
    return centred, scale


@compiled
def _fill_scaled(planar: Array, matrix: Array, scale: float) -> None:
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            matrix[row, column] *= scale
    fill(planar, matrix)


@compiled
def _unscale(
    antennas: Array, users: Array, mean_pattern: Array, scale: float, direct_path: bool, direct: Array
) -> tuple[Array, Array]:
    elements = len(mean_pattern)
    ris_to_bs, rows = (
        to_complex(antennas, elements, np.sqrt(scale)),
        to_complex(users, elements, np.sqrt(scale)),
    )
    users_to_ris = np.empty((elements, len(users)), np.complex128)
    for element in range(elements):
        for user in range(len(users)):
            users_to_ris[element, user] = rows[user, element]
    for antenna in range(len(antennas) if direct_path else 0):
        for element in range(elements):
            weight = ris_to_bs[antenna, element] * mean_pattern[element]
            for user in range(len(users)):
                direct[antenna, user] -= weight * users_to_ris[element, user]
    return ris_to_bs, users_to_ris
