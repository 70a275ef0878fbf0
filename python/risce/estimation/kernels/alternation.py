"""The iterations that Algorithms 1 and 3 share: fit one hop, then the other, until the cascade stands still.

Beyond the paper, the fit learns the noise, has a weak Gaussian prior and momentum, and stops by comparing its
steps with the error that the noise causes anyway. `Variant.follows_paper` leaves those refinements out.
"""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce._compiled import borrowing, compiled, compiled_in_kernels
from risce.estimation.kernels.half_step import (
    Problem,
    balance,
    movement,
    project,
    solve,
    solve_decoupled,
    strongest_rows,
)
from risce.estimation.kernels.message_passing import PlanarDenoiser, solve_by_messages
from risce.estimation.kernels.planar import blend, inner

# The paper's I_max and kappa.
PAPER_ITERATIONS = 20
PAPER_TOLERANCE = 1e-5
# The matrices that `alternate` works in: five of its own, and three for VAMP.
WORKING_HOPS = 8
# Fits near the fewest patterns that can identify the channel take a few thousand.
_MAX_ITERATIONS = 5000
# Stop when what is left to gain is about this share of the error that the noise causes anyway.
_REMAINING_SHARE = 0.05
# Fewer spare equations than this say too little about the noise to overrule the caller's value.
_TRUSTED_SPARE = 16
# The noise that the first iteration assumes, as a share of the frame's power. It is too little to bias the start.
_FIRST_NOISE = 1e-3
# The prior keeps this share of the frame's power for the signal, so that a fit in heavy noise does not shrink to zero.
_LEAST_SIGNAL = 0.1
# Plain least squares gets a ridge this far below rounding, which only keeps a singular system finite.
_NO_RIDGE = 0.01
# A fit counts as quick in its first few iterations, while this share of its equations is spare, each hop's error is
# near that of an orthogonal schedule, and each step is under a tenth of the one before.
_QUICK_ITERATIONS = 5
_QUICK_SPARE_SHARE = 0.75
_QUICK_ERROR = 1.2
_QUICK_SHRINKAGE = 0.1


class Variant(NamedTuple):
    """Which of the refinements are used."""

    has_prior: bool  # False for the paper's least squares
    follows_paper: bool  # no rebalancing, and the paper's stopping rule
    extrapolates: bool  # momentum


class Solver(NamedTuple):
    """How a hop is found where one division for each element will not do.

    Least squares on an orthogonal schedule has None instead, for which Numba compiles neither inverses nor messages.
    """

    passes_messages: bool  # VAMP for each hop (Algorithm 3), in place of least squares (Algorithm 1)
    gram: Array  # as in `Problem`; has no rows if the schedule is orthogonal


class Noise(NamedTuple):
    """What is known of the noise beforehand, in a frame scaled to unit power."""

    is_given: bool
    floor: float  # the caller's value, or else 0
    resolution: float  # the weakest noise that this precision can tell from rounding


class Outcome(NamedTuple):
    """How the fit ended."""

    noise: float
    nmse: float  # with each hop's error taken as if the other hop were known
    iterations: int
    converged: bool
    resolved: bool  # False when the fit needs more precision


@compiled
@borrowing
def cold_start(problem: Problem, solver: Solver | None, antennas: Array, users: Array) -> None:
    """Fit a rank-one matrix to each element's matched-filter output, by power iteration."""
    strongest_rows(problem.matched, users)
    if solver is not None and not problem.is_orthogonal:
        project(problem.matched, users, True, antennas)
        solve_decoupled(problem.diagonal, users, antennas, 0.0, antennas)
        project(problem.matched, antennas, False, users)
        solve_decoupled(problem.diagonal, antennas, users, 0.0, users)


@compiled_in_kernels
@borrowing
def alternate(
    problem: Problem,
    variant: Variant,
    known: Noise,
    antennas: Array,
    users: Array,
    space: Array,
    solver: Solver | None,
    denoiser: PlanarDenoiser | None,
) -> Outcome:
    """Refine the users' hop (M, N), and fit the antennas' hop (K, N), in place.

    `space` has room for `WORKING_HOPS` of the larger hop.
    """
    rows = len(antennas)
    columns = len(users)
    elements = problem.elements
    equations = problem.equations
    matched = problem.matched
    diagonal = problem.diagonal
    spare = equations - elements * (rows + columns - 1)
    learns_noise = spare >= _TRUSTED_SPARE or (spare > 0 and not known.is_given)
    # With many equations and patterns to spare, a fit has no slow part that its first steps could hide.
    well_posed = spare > _QUICK_SPARE_SHARE * equations and 2 * equations >= elements * rows * columns

    step = max(rows, columns)
    right_antennas = space[:rows]
    old_antennas = space[step : step + rows]
    right_users = space[2 * step : 2 * step + columns]
    old_users = space[3 * step : 3 * step + columns]
    leading = space[4 * step : 4 * step + columns]  # the users' hop, with its momentum added
    scratch = space[5 * step :]

    project(matched, users, True, antennas)
    solve_decoupled(diagonal, users, antennas, 0.0, antennas)
    blend(users, 1.0, users, 0.0, leading)
    balance(antennas, users, leading)
    noise = max(known.floor, known.resolution if spare < _TRUSTED_SPARE else _FIRST_NOISE)
    nmse = 1.0
    change = 0.0
    converged = False
    resolved = True
    iteration = 0
    aligned_steps = 0
    while resolved and iteration < (PAPER_ITERATIONS if variant.follows_paper else _MAX_ITERATIONS):
        iteration += 1
        prior = np.sqrt(max(1 - noise, _LEAST_SIGNAL) * equations / (elements * rows * columns))
        assumed = noise if variant.has_prior else _NO_RIDGE * known.resolution
        ridge = assumed / prior
        blend(antennas, 1.0, antennas, 0.0, old_antennas)
        blend(users, 1.0, users, 0.0, old_users)

        # The choice of solver stands twice, since passing `problem` through a helper slows a small fit.
        project(matched, leading, True, right_antennas)
        if solver is None:
            left = solve_decoupled(diagonal, leading, right_antennas, ridge, antennas)
        elif solver.passes_messages:
            left = solve_by_messages(problem, leading, right_antennas, assumed, prior, antennas, scratch, denoiser)
        else:
            left = solve(problem, leading, right_antennas, ridge, antennas)
        project(matched, antennas, False, right_users)
        if solver is None:
            right = solve_decoupled(diagonal, antennas, right_users, ridge, users)
        elif solver.passes_messages:
            right = solve_by_messages(problem, antennas, right_users, assumed, prior, users, scratch, denoiser)
        else:
            right = solve(problem, antennas, right_users, ridge, users)

        if learns_noise:
            residual = equations - inner(right_users, users) - ridge * inner(users, users)
            shrunk = ridge * (rows * left.trace + (columns - 1) * right.trace)
            noise = max(min(residual / (spare + shrunk), 1.0), known.floor, known.resolution)
        earlier_change = change
        change, energy, hop_change = movement(antennas, old_antennas, users, old_users)
        error = noise * (rows * left.error + (columns - 1) * right.error)
        nmse = error / energy
        amplification = max(left.error, right.error) / elements
        is_above_rounding = noise > known.resolution * max(amplification, 1.0)
        is_double_precision = users.itemsize == 8
        resolved = np.isfinite(nmse) and (is_above_rounding or is_double_precision)

        # A slow fit has about as far to go as it has come; a quick one's steps shrink geometrically.
        is_quick = well_posed and iteration <= _QUICK_ITERATIONS and amplification < _QUICK_ERROR
        is_quick = is_quick and change < _QUICK_SHRINKAGE * earlier_change and 2 * noise > assumed
        remaining = change * (change / (_QUICK_SHRINKAGE * earlier_change) if is_quick else iteration**2)
        converged = hop_change <= PAPER_TOLERANCE if variant.follows_paper else remaining <= _REMAINING_SHARE * error
        if converged:
            break

        # Nesterov's momentum, restarted whenever the iteration pulls against it.
        blend(users, 1.0, leading, -1.0, leading)
        blend(users, 1.0, old_users, -1.0, old_users)
        is_aligned = variant.extrapolates and inner(leading, old_users) > 0
        aligned_steps = aligned_steps + 1 if is_aligned else 0
        if denoiser is None and not variant.follows_paper:
            balance(antennas, users, old_users)
        blend(users, 1.0, old_users, max(aligned_steps - 1, 0) / (aligned_steps + 2), leading)
    return Outcome(noise, nmse, iteration, converged, resolved)
