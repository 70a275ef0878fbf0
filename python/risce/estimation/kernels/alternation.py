"""The sweeps that Algorithms 1 and 3 share: fit one hop, then the other, until the cascade stands still."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from risce._arrays import Array
from risce._compiled import compiled
from risce.estimation.kernels.half_step import (
    Problem,
    balance,
    movement,
    project,
    solve,
    solve_decoupled,
    strongest_rows,
)
from risce.estimation.kernels.message_passing import PlanarDenoiser, pass_messages
from risce.estimation.kernels.planar import blend, empty, inner

# Bits of `Rules.flags`.
MESSAGE_PASSING = 1
PAPER_STOPPING = 2
EXTRAPOLATE = 4

_MAX_SWEEPS = 5000
_QUICK_SWEEPS = 5
_PAPER_SWEEPS = 20
_PAPER_TOLERANCE = 1e-5
# Stop when what is left to gain is about this share of the error that the noise causes anyway.
_REMAINING_SHARE = 0.05
# Fewer spare equations than this say too little about the noise to overrule the caller's value.
_TRUSTED_SPARE = 16


class Rules(NamedTuple):
    flags: int
    equations: int  # the frame's energy too, as it has unit power
    known_noise: float  # negative when unknown
    resolution: float  # the weakest noise that this precision can tell from rounding


class Outcome(NamedTuple):
    noise: float
    nmse: float  # with each hop's error taken as if the other hop were known
    sweeps: int
    converged: bool
    resolved: bool  # False when the fit needs more precision


@compiled
def cold_start(problem: Problem, antennas: Array, users: Array) -> None:
    """Fit a rank-one matrix to each element's matched-filter output, by power iteration."""
    strongest_rows(problem.matched, users)
    if len(problem.gram):
        project(problem.matched, users, True, antennas)
        solve_decoupled(problem.diagonal, users, antennas, 0.0, antennas)
        project(problem.matched, antennas, False, users)
        solve_decoupled(problem.diagonal, antennas, users, 0.0, users)


@register_jitable
def alternate(
    problem: Problem, rules: Rules, antennas: Array, users: Array, denoiser: PlanarDenoiser | None
) -> Outcome:
    """Refine `users` (M, N), and fit `antennas` (K, N), in place."""
    rows = len(antennas)
    columns = len(users)
    spare = rules.equations - problem.elements * (rows + columns - 1)
    paper = bool(rules.flags & PAPER_STOPPING)
    passes_messages = bool(rules.flags & MESSAGE_PASSING)
    matched = problem.matched
    diagonal = problem.diagonal
    decoupled = len(problem.gram) == 0
    # With many equations and patterns to spare, a fit has no slow part that its first steps could hide.
    well_posed = spare > 0.75 * rules.equations and 2 * rules.equations >= problem.elements * rows * columns
    step = max(rows, columns)
    space = empty(8 * step, users)
    right_antennas = space[:rows]
    old_antennas = space[step : step + rows]
    scratch = space[5 * step :]
    right_users = space[2 * step :][:columns]
    old_users = space[3 * step :][:columns]
    leading = space[4 * step :][:columns]

    project(matched, users, True, antennas)
    solve_decoupled(diagonal, users, antennas, 0.0, antennas)
    blend(users, 1.0, users, 0.0, leading)
    balance(antennas, users, leading)
    noise = max(rules.known_noise, rules.resolution) if spare < _TRUSTED_SPARE else max(rules.known_noise, 1e-3)
    run = sweep = 0
    nmse = 1.0
    change = 0.0
    converged = False
    resolved = True
    while resolved and sweep < (_PAPER_SWEEPS if paper else _MAX_SWEEPS):
        sweep += 1
        # Gaussian priors on both hops. Algorithm 1 as printed has none.
        prior = np.sqrt(max(1 - noise, 0.1) * rules.equations / (problem.elements * rows * columns))
        assumed = 0.01 * rules.resolution if paper and not passes_messages else noise
        blend(antennas, 1.0, antennas, 0.0, old_antennas)
        blend(users, 1.0, users, 0.0, old_users)
        ridge = assumed / prior
        project(matched, leading, True, right_antennas)
        if passes_messages:
            left = pass_messages(problem, leading, right_antennas, assumed, prior, antennas, scratch, denoiser)
        elif decoupled:
            left = solve_decoupled(diagonal, leading, right_antennas, ridge, antennas)
        else:
            left = solve(problem, leading, right_antennas, ridge, antennas)
        project(matched, antennas, False, right_users)
        if passes_messages:
            right = pass_messages(problem, antennas, right_users, assumed, prior, users, scratch, denoiser)
        elif decoupled:
            right = solve_decoupled(diagonal, antennas, right_users, ridge, users)
        else:
            right = solve(problem, antennas, right_users, ridge, users)

        (left_trace, left_error) = left
        (right_trace, right_error) = right
        residual = rules.equations - inner(right_users, users) - ridge * inner(users, users)
        if spare >= _TRUSTED_SPARE or (spare > 0 and rules.known_noise < 0):
            shrunk = ridge * (rows * left_trace + (columns - 1) * right_trace)
            noise = max(min(residual / (spare + shrunk), 1.0), rules.known_noise, rules.resolution)
        earlier_change = change
        change, energy, hop_change = movement(antennas, old_antennas, users, old_users)
        error = noise * (rows * left_error + (columns - 1) * right_error)
        nmse = error / energy
        resolved = noise > rules.resolution * max(left_error, right_error, problem.elements) / problem.elements
        resolved = np.isfinite(nmse) and (resolved or users.itemsize == 8)
        # A slow fit has about as far to go as it has come; a quick one's steps shrink geometrically.
        quick = well_posed and sweep <= _QUICK_SWEEPS and max(left_error, right_error) < 1.2 * problem.elements
        quick = quick and change < 0.1 * earlier_change and noise > 0.5 * assumed
        remaining = change * (10 * change / earlier_change if quick else sweep**2)
        converged = hop_change <= _PAPER_TOLERANCE if paper else remaining <= _REMAINING_SHARE * error
        if converged:
            break

        # Nesterov's momentum, restarted whenever the sweep pulls against it.
        blend(users, 1.0, leading, -1.0, leading)
        blend(users, 1.0, old_users, -1.0, old_users)
        run = run + 1 if rules.flags & EXTRAPOLATE and inner(leading, old_users) > 0 else 0
        if denoiser is None and not paper:
            balance(antennas, users, old_users)
        blend(users, 1.0, old_users, max(run - 1, 0) / (run + 2), leading)
    return Outcome(noise, nmse, sweep, converged, resolved)
