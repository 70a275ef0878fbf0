"""One frame from end to end in a single compiled call: scale, match, alternate, and scale back."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from risce._arrays import Array
from risce._compiled import compiled
from risce.estimation.kernels.alternation import Noise, Variant, alternate, cold_start
from risce.estimation.kernels.half_step import Problem
from risce.estimation.kernels.message_passing import PlanarDenoiser
from risce.estimation.kernels.planar import combine, empty, fill, to_planar

# The weakest noise, as a share of the frame's power, that each precision can tell from its own rounding.
_SINGLE_RESOLUTION = 1e-5
_DOUBLE_RESOLUTION = 1e-14
# The diagonal's unused columns are as good as infinite, and so count for nothing.
_PADDING = 1e36


class Schedule(NamedTuple):
    """A training schedule in planar form, scaled by 1 / `norm`. It is prepared once."""

    patterns: Array  # has no rows if the caller applies the matched filter
    is_orthogonal: bool
    gram: Array  # has no rows if the schedule is orthogonal
    diagonal: Array
    norm: float
    has_direct_path: bool
    mean_pattern: Array


def planar_schedule(
    patterns: Array | None, gram: Array | None, energies: Array, mean_pattern: Array | None, precision: type
) -> Schedule:
    """`energies` is the diagonal of `gram`. Leave out `gram` if that is all of it, and the mean with no direct path."""
    elements = len(energies)
    norm = float(np.sqrt(energies.mean()))
    no_rows = np.empty((0, elements))
    diagonal = to_planar(energies[None] / norm**2, precision)
    diagonal[0, 0, elements:] = _PADDING
    return Schedule(
        patterns=to_planar(no_rows if patterns is None else patterns / norm, precision),
        is_orthogonal=gram is None,
        gram=to_planar(no_rows if gram is None else gram.conj() / norm**2, precision),
        diagonal=diagonal,
        norm=norm,
        has_direct_path=mean_pattern is not None,
        mean_pattern=np.zeros(elements, complex) if mean_pattern is None else mean_pattern,
    )


@compiled
def fit_frame(
    denoiser: PlanarDenoiser | None,
    schedule: Schedule,
    variant: Variant,
    z: Array,
    matched: Array | None,
    start: Array | None,
    noise_var: float | None,
    out: tuple[Array, Array, Array],
) -> tuple[Any, ...]:
    """Fit `z` (P, K, M), and fill `out` with ris_to_bs, users_to_ris and direct.

    `matched` (K M, N) replaces the matched filter, and the users' hop `start` (M, N) the cold start.
    Returns whether every user is in z, then the fields of `Outcome`: a named tuple is slow to hand to Python.
    """
    ris_to_bs, users_to_ris, direct = out
    slots, rows, columns = z.shape
    diagonal = schedule.diagonal
    free_patterns = slots - 1 if schedule.has_direct_path else slots
    equations = free_patterns * rows * columns
    direct.fill(0)
    centred, scale = _centre(z, schedule.has_direct_path, equations, diagonal, direct)
    problem = Problem(
        matched=empty(rows * columns, diagonal),
        is_orthogonal=schedule.is_orthogonal,
        gram=schedule.gram,
        diagonal=diagonal,
        system=empty(len(schedule.gram), diagonal),
        elements=len(users_to_ris),
        equations=equations,
    )
    if matched is None:
        # `centred` is z with real and imaginary parts in turn, so an entry takes two values.
        slot_step = 2 * rows * columns
        combine(centred, 2, slot_step, 1, schedule.patterns, problem.matched, True)
    else:
        fill(problem.matched, matched, 1 / (scale * schedule.norm))

    hops = empty(rows + columns, diagonal)
    antennas = hops[:rows]
    users = hops[rows:]
    if start is None:
        cold_start(problem, antennas, users)
    else:
        fill(users, start, 1.0)
    is_single_precision = diagonal.itemsize == 4
    resolution = _SINGLE_RESOLUTION if is_single_precision else _DOUBLE_RESOLUTION
    if noise_var is None:
        noise = Noise(is_given=False, floor=0.0, resolution=resolution)
    else:
        noise = Noise(is_given=True, floor=noise_var / scale**2, resolution=resolution)
    outcome = alternate(problem, variant, noise, antennas, users, denoiser)

    _unscale(antennas, users, np.sqrt(scale / schedule.norm), ris_to_bs, users_to_ris)
    if schedule.has_direct_path:
        _take_out_mean_pattern(ris_to_bs, users_to_ris, schedule.mean_pattern, direct)
    all_heard = True
    for user in range(columns):
        all_heard = all_heard and users_to_ris[0, user] != 0
    return (all_heard, outcome.noise * scale**2, *outcome[1:])


@cache
def fit_frame_in(precision: type) -> Callable[..., tuple[Any, ...]]:
    """`fit_frame`, compiled, without the check of its arguments' types that takes as long as a small fit.

    Its arrays must be C-contiguous, and the denoiser None.
    """
    matrix = types.complex128[:, ::1]
    arguments = {
        "denoiser": types.none,
        "schedule": typeof(planar_schedule(None, None, np.ones(1), None, precision)),
        "variant": typeof(Variant(False, False, False)),
        "z": types.complex128[:, :, ::1],
        "matched": types.Optional(matrix),
        "start": types.Optional(matrix),
        "noise_var": types.Optional(types.float64),
        "out": types.UniTuple(matrix, 3),
    }
    return fit_frame.compile(tuple(arguments.values()))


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
    # Variation below the resolution is the direct path's rounding error.
    if not _DOUBLE_RESOLUTION * abs(values[0]) < scale < np.inf:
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
