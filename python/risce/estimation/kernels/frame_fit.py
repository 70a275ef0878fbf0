"""One frame from end to end in a single compiled call: scale, match, alternate, and scale back."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype, typeof, types

from risce._arrays import Array
from risce._compiled import borrowing, compiled
from risce._vectors import flat_parts
from risce.estimation.kernels.alternation import WORKING_HOPS, Noise, Solver, Variant, alternate, cold_start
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
    diagonal: Array
    norm: float
    mean_pattern: Array | None  # None with no direct path


def planar_schedule(patterns: Array | None, energies: Array, mean_pattern: Array | None, precision: type) -> Schedule:
    """`energies` is the diagonal of Phi^H Phi."""
    elements = len(energies)
    norm = float(np.sqrt(energies.mean()))
    diagonal = to_planar(energies[None] / norm**2, precision)
    diagonal[0, 0, elements:] = _PADDING
    scaled = diagonal[:0] if patterns is None else to_planar(patterns / norm, precision)
    return Schedule(scaled, diagonal, norm, mean_pattern)


def planar_solver(schedule: Schedule, gram: Array | None, passes_messages: bool) -> Solver | None:
    """`gram` is Phi^H Phi. Leave it out if it is diagonal."""
    if gram is not None:
        return Solver(passes_messages, to_planar(gram.conj() / schedule.norm**2, schedule.diagonal.dtype.type))
    return Solver(passes_messages, schedule.diagonal[:0]) if passes_messages else None


class Workspace(NamedTuple):
    """The memory that one fit works in."""

    centred: Array  # z at unit power: flat, with real and imaginary parts in turn
    planar: Array  # both hops, the matched filter's output, the system, and the space for `alternate`


def empty_workspace(shape: tuple[int, int, int], schedule: Schedule, solver: Solver | None) -> Workspace:
    """For frames of the `shape` (P, K, M)."""
    patterns, antennas, users = shape
    system_rows = 0 if solver is None else len(solver.gram)
    rows = antennas + users + antennas * users + system_rows + WORKING_HOPS * max(antennas, users)
    centred = np.empty(2 * patterns * antennas * users, schedule.diagonal.dtype)
    return Workspace(centred, empty(rows, schedule.diagonal))


@compiled
@borrowing
def fit_frame(
    denoiser: PlanarDenoiser | None,
    solver: Solver | None,
    schedule: Schedule,
    variant: Variant,
    workspace: Workspace,
    single_z: Array | None,
    double_z: Array | None,
    matched: Array | None,
    start: Array | None,
    noise_var: float | None,
    out: tuple[Array, Array, Array],
) -> tuple[Any, ...]:
    """Fit z (P, K, M), and fill `out` with ris_to_bs, users_to_ris and direct.

    z is either `single_z` (complex64) or `double_z` (complex128), so that one kernel reads both as they come.
    `matched` (K M, N) replaces the matched filter, and the users' hop `start` (M, N) the cold start.
    Returns whether every user is in z, then the fields of `Outcome`: a named tuple is slow to hand to Python.
    """
    ris_to_bs, users_to_ris, direct = out
    rows, columns = direct.shape
    diagonal = schedule.diagonal
    has_direct_path = schedule.mean_pattern is not None
    centred, space = workspace
    if single_z is not None:
        scale, equations = _centre(single_z, has_direct_path, centred, direct)
    elif double_z is not None:
        scale, equations = _centre(double_z, has_direct_path, centred, direct)
    else:
        raise TypeError
    gram = diagonal[:0] if solver is None else solver.gram
    hops_end = rows + columns
    matched_end = hops_end + rows * columns
    system_end = matched_end + len(gram)
    antennas = space[:rows]
    users = space[rows:hops_end]
    problem = Problem(
        matched=space[hops_end:matched_end],
        is_orthogonal=len(gram) == 0,
        gram=gram,
        diagonal=diagonal,
        system=space[matched_end:system_end],
        elements=len(users_to_ris),
        equations=equations,
    )
    if matched is None:
        slot_step = 2 * rows * columns  # an entry of `centred` takes two values
        combine(centred, 2, slot_step, 1, schedule.patterns, problem.matched, True)
    else:
        fill(problem.matched, matched, 1 / (scale * schedule.norm))

    if start is None:
        cold_start(problem, solver, antennas, users)
    else:
        fill(users, start, 1.0)
    is_single_precision = diagonal.itemsize == 4
    resolution = _SINGLE_RESOLUTION if is_single_precision else _DOUBLE_RESOLUTION
    if noise_var is None:
        noise = Noise(is_given=False, floor=0.0, resolution=resolution)
    else:
        noise = Noise(is_given=True, floor=noise_var / scale**2, resolution=resolution)
    outcome = alternate(problem, variant, noise, antennas, users, space[system_end:], solver, denoiser)

    _unscale(antennas, users, np.sqrt(scale / schedule.norm), ris_to_bs, users_to_ris)
    if has_direct_path:
        _take_out_mean_pattern(ris_to_bs, users_to_ris, schedule.mean_pattern, direct)
    all_heard = True
    for user in range(columns):
        all_heard = all_heard and users_to_ris[0, user] != 0
    return (all_heard, outcome.noise * scale**2, *outcome[1:])


@cache
def fit_frame_in(precision: type, has_solver: bool) -> Callable[..., tuple[Any, ...]]:
    """`fit_frame`, compiled, without the check of its arguments' types that takes as long as a small fit.

    Its arrays must be C-contiguous, and the denoiser None.
    """
    matrix = types.complex128[:, ::1]
    real = from_dtype(np.dtype(precision))
    planar = real[:, :, ::1]
    mean_pattern = types.Optional(types.complex128[::1])
    arguments = {
        "denoiser": types.none,
        "solver": types.NamedTuple((types.boolean, planar), Solver) if has_solver else types.none,
        "schedule": types.NamedTuple((planar, planar, types.float64, mean_pattern), Schedule),
        "variant": typeof(Variant(False, False, False)),
        "workspace": types.NamedTuple((real[::1], planar), Workspace),
        "single_z": types.Optional(types.complex64[:, :, ::1]),
        "double_z": types.Optional(types.complex128[:, :, ::1]),
        "matched": types.Optional(matrix),
        "start": types.Optional(matrix),
        "noise_var": types.Optional(types.float64),
        "out": types.UniTuple(matrix, 3),
    }
    return fit_frame.compile(tuple(arguments.values()))


@compiled
@borrowing
def _centre(z: Array, direct_path: bool, centred: Array, mean: Array) -> tuple[float, int]:
    """Scale z to unit power, into `centred`. Returns the scale and the number of equations.

    The mean over the patterns goes into `mean`, and is removed before rounding: a direct path can be 60 dB stronger.
    """
    slots = len(z)
    size = 2 * mean.size
    values = flat_parts(z)
    means = flat_parts(mean)
    for index in range(size):
        means[index] = 0
    if direct_path:
        for slot in range(slots):
            row = values[slot * size :]
            for index in range(size):
                means[index] += row[index] / slots
    energy = 0.0
    for slot in range(slots):
        row = values[slot * size :]
        for index in range(size):
            deviation = row[index] - means[index]
            energy += deviation * deviation
    free_patterns = slots - 1 if direct_path else slots
    equations = free_patterns * mean.size
    scale = math.sqrt(energy / equations)
    # Variation below the resolution is the direct path's rounding error. NaN and infinity end here too.
    if not _DOUBLE_RESOLUTION * abs(values[0]) < scale < np.inf:
        raise FloatingPointError
    for slot in range(slots):
        row = values[slot * size :]
        out = centred[slot * size :]
        for index in range(size):
            out[index] = (row[index] - means[index]) * (1 / scale)
    return scale, equations


@compiled
@borrowing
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
@borrowing
def _take_out_mean_pattern(ris_to_bs: Array, users_to_ris: Array, mean_pattern: Array, direct: Array) -> None:
    for antenna in range(len(ris_to_bs)):
        for element in range(len(mean_pattern)):
            weight = ris_to_bs[antenna, element] * mean_pattern[element]
            for user in range(direct.shape[1]):
                direct[antenna, user] -= weight * users_to_ris[element, user]
