"""What the sync slots tell: whether the frame is where it should be, and when the surface really switches."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.sync.arithmetic import energy, phasor, user_variances
from risce.sync.oscillators import SYNC_MINUS, SYNC_PLUS


@compiled
def switch_time(
    samples: Array, slot_length: int, length: int, groups: Array, values: Array, frequencies: Array
) -> float:
    """The samples from the start of a window back to the middle of the switch before it.

    `values` are the despread sync slots, whose first window begins `samples`. Between two
    windows each sample lies somewhere from the earlier slot's signal (-1/2) to the later one's (+1/2).
    Adding those positions up locates the step, whatever its shape.
    """
    antennas = len(samples)
    users = len(frequencies)
    margin = (length + 7) // 8
    span = slot_length - length + 2 * margin
    earlier = np.empty((users, span), np.complex64)
    later = np.empty((users, span), np.complex64)
    for user in range(users):
        turn = phasor(frequencies[user])
        value = phasor(frequencies[user] * (length - margin - (length - 1) / 2))
        back = phasor(-frequencies[user] * slot_length)
        for index in range(span):
            earlier[user, index] = value
            later[user, index] = value * back
            value *= turn
    along = np.zeros(span)
    size = np.zeros(span)
    astray = np.zeros(span)
    for slot in range(1, len(values)):
        if groups[slot] == groups[slot - 1]:
            continue
        begin = slot * slot_length + margin - span
        for antenna in range(antennas):
            for index in range(span):
                old = new = values[slot, antenna, users]
                for user in range(users):
                    old += values[slot - 1, antenna, user] * earlier[user, index]
                    new += values[slot, antenna, user] * later[user, index]
                step = np.complex128(new - old)
                seen = np.complex128(samples[antenna, begin + index] - (old + new) * np.float32(0.5))
                along[index] += (step.conjugate() * seen).real
                size[index] += step.real**2 + step.imag**2
                astray[index] += seen.real**2 + seen.imag**2
    floor = 0.02 * size.mean() + 1e-300
    for index in range(span):
        position = min(max(along[index] / max(size[index], floor), -0.5), 0.5)
        astray[index] -= position * (2 * along[index] - position * size[index])
        along[index] = position
    total = 0.0
    noise = astray.min()
    for index in range(span):
        # A sample that is neither signal nor a mix of the two belongs to the switch itself.
        total += along[index] if astray[index] < 4 * noise + 0.15 * size[index] else 0.0
    return span / 2 - margin + total


@compiled
def sync_score(z: Array, groups: Array) -> float:
    """The share of the sync slots' variation that goes with their sequence."""
    slots = np.arange(len(z))
    plus = slots[groups[: len(z)] == SYNC_PLUS]
    minus = slots[groups[: len(z)] == SYNC_MINUS]
    within = user_variances(z, plus).sum() * (len(plus) - 1) + user_variances(z, minus).sum() * (len(minus) - 1)
    overall = user_variances(z, slots).sum() * (len(z) - 1)
    return 1 - within / overall if overall > 1e-11 * energy(z.reshape(-1)) else 0.0
