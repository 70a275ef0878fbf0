"""One hop's linear problem, with the other hop held fixed. No Khatri-Rao product is ever formed.

With W[n] = sum_p conj(phi[p, n]) z[p] and G = Phi^H Phi, the hop X (rows, N) for a fixed hop F solves

    (G * (F^H F) + ridge I) X^T = right^T,      right[i, n] = sum_j W[n, i, j] conj(F[j, n]).

Where G is diagonal, the elements decouple and nothing is inverted.
"""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce._compiled import borrowing, compiled
from risce._vectors import (
    WIDTH,
    conjugate,
    load,
    minus,
    multiply_add,
    over,
    root,
    spread,
    store,
    times,
    total,
    where_larger,
)
from risce.estimation.kernels.planar import combine, invert

# Keeps an element that nobody hears from dividing by zero, and survives being squared in single precision.
_TINY = 1e-18


class Problem(NamedTuple):
    """One frame in planar form, scaled to unit power."""

    matched: Array  # W: row k * M + m
    is_orthogonal: bool  # G is diagonal, so `gram` and `system` are not used
    gram: Array  # conj(G)
    diagonal: Array  # diag(G): one row
    system: Array  # scratch space, the size of `gram`
    elements: int
    equations: int  # and so the frame's energy


class Uncertainty(NamedTuple):
    """What solving for a hop leaves in doubt."""

    trace: float  # of the system's inverse
    error: float  # one row's share of the cascade's error, per unit of noise


@compiled
@borrowing
def project(matched: Array, fixed: Array, of_antennas: bool, right: Array) -> None:
    """Compute `right`, for the antennas' hop or for the users'."""
    own_step = len(fixed) if of_antennas else 1
    fixed_step = 1 if of_antennas else len(right)
    # Two rows at a time, so that one's sum goes on while the other's waits; the last may be done twice.
    for row in range(0, len(right), 2):
        twin = min(row + 1, len(right) - 1)
        for column in range(0, right.shape[2], WIDTH):
            first = second = spread(right, 0, 0)
            for other in range(len(fixed)):
                weight = conjugate(load(fixed, other, column))
                first = multiply_add(first, weight, load(matched, row * own_step + other * fixed_step, column))
                second = multiply_add(second, weight, load(matched, twin * own_step + other * fixed_step, column))
            store(right, row, column, first)
            store(right, twin, column, second)


@compiled
@borrowing
def solve_decoupled(diagonal: Array, fixed: Array, right: Array, ridge: float, out: Array) -> Uncertainty:
    """`solve` for a diagonal G. The unused lanes have an infinite diagonal and so count for nothing."""
    one = spread(out, 1, 0)
    trace = 0.0
    error = 0.0
    for column in range(0, out.shape[2], WIDTH):
        energy = spread(out, _TINY, 0)
        for row in range(len(fixed)):
            lanes = load(fixed, row, column)
            energy = multiply_add(energy, conjugate(lanes), lanes)
        system = multiply_add(spread(out, ridge, 0), energy, load(diagonal, 0, column))
        inverse = over(one, system)
        for row in range(len(out)):
            store(out, row, column, times(load(right, row, column), inverse))
        trace += total(inverse)
        error += total(times(energy, inverse))
    return Uncertainty(trace, error)


@compiled
def solve(problem: Problem, fixed: Array, right: Array, ridge: float, out: Array) -> Uncertainty:
    """Solve for the hop `out`, with the hop `fixed` held."""
    gram = problem.gram
    system = problem.system
    if problem.is_orthogonal:
        return solve_decoupled(problem.diagonal, fixed, right, ridge, out)
    width = out.shape[2]
    combine(fixed.reshape(-1), 1, 2 * width, width, fixed, system, True)  # system = F^T conj(F)
    energy = np.empty(len(system))
    for row in range(len(system)):
        energy[row] = system[row, 0, row]
        for column in range(0, width, WIDTH):
            product = multiply_add(spread(out, 0, 0), load(system, row, column), load(gram, row, column))
            store(system, row, column, product)
        system[row, 0, row] += ridge
    invert(system)
    combine(right.reshape(-1), 2 * width, 1, width, system, out, False)  # out = right @ system
    trace = 0.0
    error = 0.0
    for row in range(len(system)):
        trace += abs(system[row, 0, row])
        error += abs(system[row, 0, row]) * energy[row]
    return Uncertainty(trace, error)


@compiled
@borrowing
def strongest_rows(matched: Array, users: Array) -> None:
    """Start each element's users from the antenna that hears it best."""
    for column in range(0, users.shape[2], WIDTH):
        best = spread(users, -1, 0)
        for first in range(0, len(matched), len(users)):
            energy = spread(users, 0, 0)
            for user in range(len(users)):
                lanes = load(matched, first + user, column)
                energy = multiply_add(energy, conjugate(lanes), lanes)
            for user in range(len(users)):
                chosen = where_larger(energy, best, load(matched, first + user, column), load(users, user, column))
                store(users, user, column, chosen)
            best = where_larger(energy, best, energy, best)


@compiled
@borrowing
def balance(antennas: Array, users: Array, earlier_users: Array) -> None:
    """Give each element's two hops the same norm, which is where a ridge would slowly creep to."""
    for column in range(0, users.shape[2], WIDTH):
        left = right = spread(users, _TINY, 0)
        for row in range(len(antennas)):
            lanes = load(antennas, row, column)
            left = multiply_add(left, conjugate(lanes), lanes)
        for row in range(len(users)):
            lanes = load(users, row, column)
            right = multiply_add(right, conjugate(lanes), lanes)
        gain = root(root(over(left, right)))
        loss = over(spread(users, 1, 0), gain)
        for row in range(len(antennas)):
            store(antennas, row, column, times(load(antennas, row, column), loss))
        for row in range(len(users)):
            store(users, row, column, times(load(users, row, column), gain))
            store(earlier_users, row, column, times(load(earlier_users, row, column), gain))


@compiled
@borrowing
def movement(antennas: Array, old_antennas: Array, users: Array, old_users: Array) -> tuple[float, float, float]:
    """Return the cascade's squared change (to first order), its energy, and the hops' largest relative change."""
    zero = spread(users, 0, 0)
    change = energy = 0.0
    left_change = left_energy = 0.0
    right_change = right_energy = 0.0
    for column in range(0, users.shape[2], WIDTH):
        # For each element: the energy of its hop, that of the hop's step, and the product of the two.
        left = left_step = left_cross = zero
        for row in range(len(antennas)):
            new = load(antennas, row, column)
            step = minus(new, load(old_antennas, row, column))
            left = multiply_add(left, conjugate(new), new)
            left_step = multiply_add(left_step, conjugate(step), step)
            left_cross = multiply_add(left_cross, conjugate(new), step)
        right = right_step = right_cross = zero
        for row in range(len(users)):
            new = load(users, row, column)
            step = minus(new, load(old_users, row, column))
            right = multiply_add(right, conjugate(new), new)
            right_step = multiply_add(right_step, conjugate(step), step)
            right_cross = multiply_add(right_cross, conjugate(step), new)
        change += total(times(left_step, right)) + total(times(right_step, left))
        change += 2 * total(multiply_add(zero, left_cross, right_cross))
        energy += total(times(left, right))
        left_change += total(left_step)
        left_energy += total(left)
        right_change += total(right_step)
        right_energy += total(right)
    return change, energy, max(left_change / left_energy, right_change / right_energy)
