"""Local searches for a high sum rate: L-BFGS over continuous phases, and tabu search over a few states."""

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import borrowing, compiled
from risce.beamforming.downlink import Downlink
from risce.beamforming.rate_function import evaluate, rate_of

# The columns of the rates that a search returns.
BEFORE, AFTER = range(2)

# L-BFGS learns the curvature from this many of its latest moves.
_MEMORY = 6
# With no curvature to go by, the first move turns the elements by this many radians, r.m.s.
_FIRST_TURN = 0.3
# A move must gain this share of what the gradient promises (Armijo's rule).
_SUFFICIENT_GAIN = 1e-4
# One that does not is cut to this share of its length.
_SHORTENING = 0.3
# After this many cuts nothing is left of it.
_BACKTRACKS = 20
# One small gain may be chance, so a climb ends only after this many in a row.
_IDLE_ITERATIONS = 3

# The score of an element that may not switch, which is below any other.
_BARRED = -1e300
# An index that names no element.
_NO_ELEMENT = -1
# A switched element is barred for up to this many iterations, so that the search does not just switch it back.
_TENURE = 7
# The bar's length jumps by this much from one iteration to the next, which keeps the search out of cycles.
_TENURE_STRIDE = 5
# A gain below this share of the rate is rounding, and does not replace the best pattern.
_ROUNDING = 1e-12
# A gain below this share of the rate is no reason to search on.
_PROGRESS = 1e-4


@compiled
def climb(downlink: Downlink, patterns: Array, iterations: int, tolerance: float) -> Array:
    """Turn each row of unit coefficients in place, until a few iterations each gain under `tolerance` of the rate.

    Returns each row's rate before and after, (rows, 2).
    """
    size = patterns.shape[1]
    rates = np.empty((len(patterns), 2))
    moves = np.empty((_MEMORY, size))
    changes = np.empty((_MEMORY, size))
    curvatures = np.empty(_MEMORY)
    weights = np.empty(_MEMORY)
    gradient = np.empty(size)
    direction = np.empty(size)
    trial = np.empty(size, np.complex128)
    for row in range(len(patterns)):
        pattern = patterns[row]
        rate = evaluate(downlink, pattern)
        rates[row, BEFORE] = rate
        for element in range(size):
            gradient[element] = -2 * (downlink.slope[element] * pattern[element]).imag
        stored = 0
        idle = 0
        for _ in range(iterations):
            _quasi_newton(gradient, moves, changes, curvatures, weights, stored, direction)
            length = 1.0
            promise = _inner(gradient, direction)
            reached = rate
            for _ in range(_BACKTRACKS):
                _turn(pattern, direction, length, trial)
                reached = evaluate(downlink, trial)
                if reached >= rate + _SUFFICIENT_GAIN * length * promise:
                    break
                length *= _SHORTENING
            if not reached > rate:
                break

            slot = stored % _MEMORY
            for element in range(size):
                newest = -2 * (downlink.slope[element] * trial[element]).imag
                moves[slot, element] = length * direction[element]
                changes[slot, element] = gradient[element] - newest
                pattern[element] = trial[element]
                gradient[element] = newest
            curvatures[slot] = _inner(moves[slot], changes[slot])
            stored = stored + 1 if curvatures[slot] > 0 else 0
            is_idle = reached - rate < tolerance * rate
            idle = idle + 1 if is_idle else 0
            rate = reached
            if idle == _IDLE_ITERATIONS:
                break
        rates[row, AFTER] = rate
    return rates


@compiled
@borrowing
def _turn(pattern: Array, direction: Array, length: float, out: Array) -> None:
    """Turn each element by about `length` * `direction` radians."""
    for element in range(len(pattern)):
        # (1 + jt) / (1 - jt) turns by about 2t, with no sine to work out.
        half = 0.5 * length * direction[element]
        norm = 1 / (1 + half * half)
        out[element] = pattern[element] * complex(2 * norm - 1, 2 * half * norm)


@compiled
@borrowing
def _quasi_newton(
    gradient: Array, moves: Array, changes: Array, curvatures: Array, weights: Array, stored: int, direction: Array
) -> None:
    """The two-loop recursion, over the stored moves and their changes of the gradient. `weights` is scratch space."""
    oldest = max(stored - _MEMORY, 0)
    newest = (stored - 1) % _MEMORY
    if stored:
        scale = curvatures[newest] / _inner(changes[newest], changes[newest])
    else:
        scale = _FIRST_TURN / np.sqrt(_inner(gradient, gradient) / len(gradient) + TINY)
    for element in range(len(gradient)):
        direction[element] = scale * gradient[element]
    for age in range(stored - 1, oldest - 1, -1):
        slot = age % _MEMORY
        weights[slot] = _inner(moves[slot], direction) / curvatures[slot]
        _add(direction, -weights[slot], changes[slot])
    for age in range(oldest, stored):
        slot = age % _MEMORY
        correction = _inner(changes[slot], direction) / curvatures[slot]
        _add(direction, weights[slot] / scale - correction, moves[slot])


@compiled
@borrowing
def _inner(first: Array, second: Array) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@compiled
@borrowing
def _add(target: Array, weight: float, term: Array) -> None:
    for index in range(len(target)):
        target[index] += weight * term[index]


@compiled
def switch(downlink: Downlink, patterns: Array, states: Array, iterations: int, patience: int, shortlist: int) -> Array:
    """Improve each row, made of `states`, in place, until `patience` iterations have made no progress.

    Each iteration switches the one element that does most good or least harm, of the `shortlist` that the
    gradient favours, and then bars it for a few more. Returns each row's rate before and after, (rows, 2).
    """
    size = patterns.shape[1]
    rates = np.empty((len(patterns), 2))
    pattern = np.empty(size, np.complex128)
    targets = np.empty(size, np.complex128)
    scores = np.empty(size)
    barred_until = np.empty(size)
    tenure = min(_TENURE, size // 2 + 1)
    for row in range(len(patterns)):
        for element in range(size):
            pattern[element] = patterns[row, element]
            barred_until[element] = 0
        milestone = evaluate(downlink, pattern)
        rates[row, BEFORE] = milestone
        rates[row, AFTER] = milestone
        last_gain = 0
        for iteration in range(iterations):
            for element in range(size):
                scores[element] = _BARRED
                if barred_until[element] > iteration:
                    continue
                for state in range(len(states)):
                    score = (downlink.slope[element] * (states[state] - pattern[element])).real
                    if score > scores[element] and states[state] != pattern[element]:
                        scores[element] = score
                        targets[element] = states[state]
            chosen = _best_move(downlink, pattern, targets, scores, shortlist)
            if chosen == _NO_ELEMENT:
                break
            pattern[chosen] = targets[chosen]
            barred_for = 1 + (iteration * _TENURE_STRIDE) % tenure
            barred_until[chosen] = iteration + 1 + barred_for
            rate = evaluate(downlink, pattern)
            if rate > rates[row, AFTER] * (1 + _ROUNDING):
                rates[row, AFTER] = rate
                for element in range(size):
                    patterns[row, element] = pattern[element]
            if rate > milestone * (1 + _PROGRESS):
                milestone = rate
                last_gain = iteration
            elif iteration - last_gain >= patience:
                break
    return rates


@compiled
def _best_move(downlink: Downlink, pattern: Array, targets: Array, scores: Array, shortlist: int) -> int:
    """The element whose switch to its target gives the highest rate, or `_NO_ELEMENT` if all are barred."""
    ris_to_bs = downlink.ris_to_bs
    ris_to_users = downlink.ris_to_users
    channel = downlink.channel
    subcarriers, antennas, users = channel.shape
    trial = np.empty((antennas, users), np.complex128)
    chosen = _NO_ELEMENT
    highest = -1.0
    for _ in range(shortlist):
        element = _NO_ELEMENT
        top = _BARRED
        for other in range(len(scores)):
            if scores[other] > top:
                element = other
                top = scores[other]
        if element == _NO_ELEMENT:
            break
        scores[element] = _BARRED
        step = targets[element] - pattern[element]
        total = 0.0
        for subcarrier in range(subcarriers):
            for antenna in range(antennas):
                change = ris_to_bs[subcarrier, antenna, element] * step
                for user in range(users):
                    added = change * ris_to_users[subcarrier, user, element]
                    trial[antenna, user] = channel[subcarrier, antenna, user] + added
            rate, _rank = rate_of(trial, downlink.noise, downlink.inverts, downlink.loading, downlink.work)
            total += rate
        if total > highest:
            chosen = element
            highest = total
    return chosen
