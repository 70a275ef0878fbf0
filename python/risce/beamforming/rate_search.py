"""Local searches for a high sum rate: L-BFGS over continuous phases, and tabu search over a few states."""

import numpy as np
from numba.extending import register_jitable

from risce._arrays import Array
from risce._compiled import compiled
from risce.beamforming.rate_function import Downlink, evaluate, rate_of

_MEMORY = 6
_FIRST_TURN = 0.3  # radians, r.m.s.
_BACKTRACKS = 20
_BARRED = -1e300
_TENURE = 7
_PROGRESS = 1e-4  # of the rate


@compiled
def climb(downlink: Downlink, patterns: Array, steps: int, tolerance: float) -> Array:
    """Turn each row of unit coefficients in place, until three steps each gain under `tolerance` of the rate.

    Returns each row's rate before and after, (rows, 2).
    """
    size = patterns.shape[1]
    rates = np.empty((len(patterns), 2))
    moves = np.empty((_MEMORY, size))
    changes = np.empty((_MEMORY, size))
    notes = np.empty((2, _MEMORY))
    gradient = np.empty(size)
    direction = np.empty(size)
    trial = np.empty(size, np.complex128)
    for row in range(len(patterns)):
        pattern = patterns[row]
        rate = rates[row, 0] = evaluate(downlink, pattern)
        for element in range(size):
            gradient[element] = -2 * (downlink.slope[element] * pattern[element]).imag
        stored = idle = 0
        for _ in range(steps):
            _quasi_newton(gradient, moves, changes, notes, int(stored), direction)
            length = 1.0
            promise = _inner(gradient, direction)
            reached = rate
            for _ in range(_BACKTRACKS):
                for element in range(size):
                    # (1 + jt) / (1 - jt) turns by about 2t, with no sine to work out.
                    half = 0.5 * length * direction[element]
                    norm = 1 / (1 + half * half)
                    trial[element] = pattern[element] * complex(2 * norm - 1, 2 * half * norm)
                reached = evaluate(downlink, trial)
                if reached >= rate + 1e-4 * length * promise:
                    break
                length *= 0.3
            if not reached > rate:
                break

            slot = stored % _MEMORY
            for element in range(size):
                newest = -2 * (downlink.slope[element] * trial[element]).imag
                moves[slot, element] = length * direction[element]
                changes[slot, element] = gradient[element] - newest
                pattern[element] = trial[element]
                gradient[element] = newest
            notes[0, slot] = _inner(moves[slot], changes[slot])
            stored = stored + 1 if notes[0, slot] > 0 else 0
            rate, idle = reached, idle + 1 if reached - rate < tolerance * rate else 0
            if idle == 3:
                break
        rates[row, 1] = rate
    return rates


@register_jitable
def _quasi_newton(gradient: Array, moves: Array, changes: Array, notes: Array, stored: int, direction: Array) -> None:
    """The two-loop recursion. notes[0] holds each stored pair's curvature, and notes[1] is scratch space."""
    oldest = max(stored - _MEMORY, 0)
    newest = (stored - 1) % _MEMORY
    if stored:
        scale = notes[0, newest] / _inner(changes[newest], changes[newest])
    else:
        scale = _FIRST_TURN / np.sqrt(_inner(gradient, gradient) / len(gradient) + 1e-300)
    for element in range(len(gradient)):
        direction[element] = scale * gradient[element]
    for age in range(stored - 1, oldest - 1, -1):
        slot = age % _MEMORY
        notes[1, slot] = _inner(moves[slot], direction) / notes[0, slot]
        _add(direction, -notes[1, slot], changes[slot])
    for age in range(oldest, stored):
        slot = age % _MEMORY
        _add(direction, notes[1, slot] / scale - _inner(changes[slot], direction) / notes[0, slot], moves[slot])


@register_jitable
def _inner(first: Array, second: Array) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@register_jitable
def _add(target: Array, weight: float, term: Array) -> None:
    for index in range(len(target)):
        target[index] += weight * term[index]


@compiled
def switch(downlink: Downlink, patterns: Array, states: Array, steps: int, patience: int, shortlist: int) -> Array:
    """Improve each row, made of `states`, in place, until `patience` steps have made no progress.

    Each step switches the one element that does most good or least harm, of the `shortlist` that the
    gradient favours, and then bars it for a few steps. Returns each row's rate before and after, (rows, 2).
    """
    size = patterns.shape[1]
    rates = np.empty((len(patterns), 2))
    pattern = np.empty(size, np.complex128)
    targets = np.empty(size, np.complex128)
    scores = np.empty(size)
    barred_until = np.empty(size)
    for row in range(len(patterns)):
        for element in range(size):
            pattern[element] = patterns[row, element]
            barred_until[element] = 0
        rates[row, 0] = rates[row, 1] = evaluate(downlink, pattern)
        milestone = rates[row, 0]
        last_gain = 0
        for step in range(steps):
            for element in range(size):
                scores[element] = _BARRED
                for state in range(len(states) if barred_until[element] <= step else 0):
                    score = (downlink.slope[element] * (states[state] - pattern[element])).real
                    if score > scores[element] and states[state] != pattern[element]:
                        scores[element] = score
                        targets[element] = states[state]
            chosen = _best_move(downlink, pattern, targets, scores, shortlist)
            if chosen < 0:
                break
            # A bar of varying length keeps the search out of cycles.
            pattern[chosen] = targets[chosen]
            barred_until[chosen] = step + 2 + step * 5 % min(_TENURE, size // 2 + 1)
            rate = evaluate(downlink, pattern)
            if rate > rates[row, 1] * (1 + 1e-12):
                rates[row, 1] = rate
                for element in range(size):
                    patterns[row, element] = pattern[element]
            if rate > milestone * (1 + _PROGRESS):
                milestone = rate
                last_gain = step
            elif step - last_gain >= patience:
                break
    return rates


@register_jitable
def _best_move(downlink: Downlink, pattern: Array, targets: Array, scores: Array, shortlist: int) -> int:
    """The element whose switch to its target gives the highest rate, or -1 if all are barred."""
    ris_to_bs = downlink.ris_to_bs
    ris_to_users = downlink.ris_to_users
    channel = downlink.channel
    trial = np.empty(channel.shape, np.complex128)
    chosen = -1
    highest = -1.0
    for _ in range(shortlist):
        element = -1
        top = _BARRED
        for other in range(len(scores)):
            if scores[other] > top:
                element = other
                top = scores[other]
        if element < 0:
            break
        scores[element] = _BARRED
        for antenna in range(trial.shape[0]):
            change = ris_to_bs[antenna, element] * (targets[element] - pattern[element])
            for user in range(trial.shape[1]):
                trial[antenna, user] = channel[antenna, user] + change * ris_to_users[user, element]
        rate = rate_of(trial, downlink.noise, downlink.loading, downlink.work)[0]
        if rate > highest:
            chosen = element
            highest = rate
    return chosen
