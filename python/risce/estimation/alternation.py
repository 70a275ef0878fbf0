"""The sweeps that Algorithms 1 and 3 share: fit one hop, then the other, until the cascade stands still."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from risce._arrays import Array
from risce._compiled import compiled
from risce.estimation.half_step import (
    Problem,
    balance,
    movement,
    project,
    solve,
    solve_decoupled,
    strongest_rows,
)
from risce.estimation.message_passing import PlanarDenoiser, pass_messages
from risce.estimation.planar import blend, empty, inner

# Bits of `Rules.flags`.
MESSAGE_PASSING, PAPER_STOPPING, EXTRAPOLATE = 1, 2, 4

_MAX_SWEEPS = 5000
_PAPER_SWEEPS, _PAPER_TOLERANCE = 20, 1e-5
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
    blend(problem.matched, 0.0, problem.matched, 0.0, users)
    strongest_rows(problem.matched, users)
    for _ in range(2 if len(problem.gram) else 0):
        project(problem.matched, users, True, antennas)
        solve_decoupled(problem.diagonal, users, antennas, 0.0, antennas)
        project(problem.matched, antennas, False, users)
        solve_decoupled(problem.diagonal, antennas, users, 0.0, users)


@register_jitable
def alternate(
    problem: Problem, rules: Rules, antennas: Array, users: Array, denoiser: PlanarDenoiser | None
) -> Outcome:
    """Refine `users` (M, N), and fit `antennas` (K, N), in place."""
    rows, columns = len(antennas), len(users)
    spare = rules.equations - problem.elements * (rows + columns - 1)
    paper = bool(rules.flags & PAPER_STOPPING)
    right_antennas, old_antennas = empty(rows, users), empty(rows, users)
    right_users, old_users, leading = empty(columns, users), empty(columns, users), empty(columns, users)
    scratch = empty(3 * max(rows, columns), users)

    project(problem.matched, users, True, antennas)
    solve_decoupled(problem.diagonal, users, antennas, 0.0, antennas)
    blend(users, 1.0, users, 0.0, leading)
    balance(antennas, users, leading)
    noise = max(rules.known_noise, rules.resolution) if spare < _TRUSTED_SPARE else max(rules.known_noise, 1e-3)
    run = sweep = 0
    nmse, converged, resolved = 1.0, False, True
    while resolved and not converged and sweep < (_PAPER_SWEEPS if paper else _MAX_SWEEPS):
        sweep += 1
        # Gaussian priors on both hops. Algorithm 1 as printed has none.
        prior = np.sqrt(max(1 - noise, 0.1) * rules.equations / (problem.elements * rows * columns))
        assumed = 0.01 * rules.resolution if paper and not rules.flags & MESSAGE_PASSING else noise
        blend(antennas, 1.0, antennas, 0.0, old_antennas)
        blend(users, 1.0, users, 0.0, old_users)
        project(problem.matched, leading, True, right_antennas)
        left_trace, left_error = _fit_hop(
            problem, rules, leading, right_antennas, assumed, prior, antennas, scratch, denoiser
        )
        project(problem.matched, antennas, False, right_users)
        right_trace, right_error = _fit_hop(
            problem, rules, antennas, right_users, assumed, prior, users, scratch, denoiser
        )

        ridge = assumed / prior
        residual = rules.equations - inner(right_users, users) - ridge * inner(users, users)
        if spare >= _TRUSTED_SPARE or (spare > 0 and rules.known_noise < 0):
            shrunk = ridge * (rows * left_trace + (columns - 1) * right_trace)
            noise = max(min(residual / (spare + shrunk), 1.0), rules.known_noise, rules.resolution)
        change, energy, hop_change = movement(antennas, old_antennas, users, old_users)
        error = noise * (rows * left_error + (columns - 1) * right_error)
        nmse = error / energy
        resolved = noise > rules.resolution * max(left_error, right_error, problem.elements) / problem.elements
        resolved = np.isfinite(nmse) and (resolved or users.itemsize == 8)
        converged = hop_change <= _PAPER_TOLERANCE if paper else change * sweep**2 <= _REMAINING_SHARE * error

        # Nesterov's momentum, restarted whenever the sweep pulls against it.
        blend(users, 1.0, leading, -1.0, leading)
        blend(users, 1.0, old_users, -1.0, old_users)
        run = run + 1 if rules.flags & EXTRAPOLATE and inner(leading, old_users) > 0 else 0
        if denoiser is None and not paper:
            balance(antennas, users, old_users)
        blend(users, 1.0, old_users, max(run - 1, 0) / (run + 2), leading)
    return Outcome(noise, nmse, sweep, converged, resolved)


@register_jitable
def _fit_hop(
    problem: Problem,
    rules: Rules,
    fixed: Array,
    right: Array,
    noise: float,
    prior: float,
    out: Array,
    scratch: Array,
    denoiser: PlanarDenoiser | None,
) -> tuple[float, float]:
    if rules.flags & MESSAGE_PASSING:
        return pass_messages(problem, fixed, right, noise, prior, out, scratch, denoiser)
    return solve(problem, fixed, right, noise / prior, out)
