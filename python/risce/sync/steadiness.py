"""Whether the slots that repeat a pattern agree, and whether those that should differ do."""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import borrowing, compiled
from risce.sync.arithmetic import noise_ceiling, quantile
from risce.sync.shapes import GROUPS, REFERENCE, SlotMap

# A burst comes from one direction, so it is one random number a slot. That exceeds this once in 150000 slots.
_BURST_CEILING = 12
# A step in phase is beyond noise at this many standard deviations, if its slots are strong enough to have a phase.
_JUMP_DEVIATIONS = 5.5
_LEAST_PHASE_SNR = 20
# A random walk makes every step large. A jump is this many times the typical step, or else more than a radian.
_STANDS_OUT = 10
_ALWAYS_A_JUMP = 1.0
_LEAST_STEPS = 5
# Slots are alike when they differ by less than this many times the noise, which is three times what noise gives.
_ALIKE_NOISE = 6
# Pairs beyond this many times the median are damage, and not noise.
_OUTLIER = 12
_JITTER_OUTLIER = 30


class Pairs(NamedTuple):
    """One user's repeated slots, each compared with the latest sound one of the same pattern."""

    turns: Array
    """The difference in phase."""
    changes: Array
    """The squared difference apart from phase, summed over the antennas."""
    strengths: Array
    excess: Array
    """That of the later slot, if it is spoilt."""
    are_references: Array


@compiled
@borrowing
def _match(z: Array, user: int, first: int, second: int) -> tuple[complex, float]:
    """Two slots' inner product, and their squared difference apart from phase."""
    product = np.complex128(0)
    both = np.float64(0)
    for antenna in range(z.shape[1]):
        earlier = np.complex128(z[first, antenna, user])
        later = np.complex128(z[second, antenna, user])
        product += earlier.conjugate() * later
        both += earlier.real**2 + earlier.imag**2 + later.real**2 + later.imag**2
    return complex(product), max(both - 2 * np.sqrt(product.real**2 + product.imag**2), 0)


@compiled
def compare_repeats(z: Array, user: int, slots: SlotMap, excess: Array) -> Pairs:
    most = len(slots.repeats)
    turns = np.zeros(most)
    changes = np.zeros(most)
    strengths = np.zeros(most)
    spoilt = np.zeros(most)
    are_references = np.zeros(most, np.bool_)
    latest = np.full(GROUPS, -1)
    count = 0
    for index, slot in enumerate(slots.repeats):
        group = slots.groups[index]
        if latest[group] >= 0:
            product, change = _match(z, user, latest[group], slot)
            turns[count] = np.angle(product)
            changes[count] = change
            strengths[count] = np.sqrt(product.real**2 + product.imag**2)
            spoilt[count] = excess[slot]
            are_references[count] = group == REFERENCE
            count += 1
        if not excess[slot]:
            latest[group] = slot
    count = max(count, 1)
    return Pairs(turns[:count], changes[:count], strengths[:count], spoilt[:count], are_references[:count])


@compiled
@borrowing
def scatter(pairs: Pairs, antennas: int) -> float:
    """The noise of one value, as the repeats show it. Two slots differ in 2 K - 1 real numbers apart from phase."""
    limit = _OUTLIER * quantile(pairs.changes, 0.5)
    total = 0.0
    count = 0
    for pair in range(len(pairs.changes)):
        if pairs.changes[pair] <= limit and not pairs.excess[pair]:
            total += pairs.changes[pair]
            count += 1
    return total / (max(count, 1) * (2 * antennas - 1))


@compiled
def jitter(pairs: Pairs, noise: float) -> float:
    """The error that fast phase noise puts in one slot, summed over the antennas. The sync slots show it."""
    errors = pairs.turns**2 * pairs.strengths
    limit = _JITTER_OUTLIER * quantile(errors, 0.5)
    total = 0.0
    count = 0
    for pair in range(len(errors)):
        if errors[pair] <= limit and not (pairs.are_references[pair] or pairs.excess[pair]):
            total += errors[pair]
            count += 1
    # Each pair is one real number, which is half of a complex one.
    if not count or total / 2 < noise * noise_ceiling(count / 2):
        return 0.0
    return (total / count - noise) / 2


@compiled
@borrowing
def largest_change(pairs: Pairs, antennas: int, noise: float) -> float:
    """For one antenna, beyond what noise and bursts explain."""
    largest = 0.0
    ceiling = 2 * noise * noise_ceiling(antennas)
    before = 0.0
    for pair in range(len(pairs.changes)):
        change = (pairs.changes[pair] - ceiling) / antennas - _BURST_CEILING * pairs.excess[pair]
        # A narrow burst can put far more on a tone than beside it. A real change also shows in the next slot.
        largest = max(largest, min(change, before) if pairs.excess[pair] else change)
        before = change
    return largest


@compiled
@borrowing
def deepest_fade(pairs: Pairs) -> float:
    weakest = np.inf
    strongest = TINY
    for pair in range(len(pairs.strengths)):
        if pairs.are_references[pair] and not pairs.excess[pair]:
            weakest = min(weakest, pairs.strengths[pair])
            strongest = max(strongest, pairs.strengths[pair])
    return max(1 - weakest / strongest, 0)


@compiled
def largest_jump(pairs: Pairs, antennas: int, noise: float) -> float:
    steps = pairs.turns[pairs.are_references]
    typical = 0.0
    if len(steps) >= _LEAST_STEPS:
        # A jump also tilts the fitted frequency, which shifts all the other steps alike.
        typical = quantile(np.abs(steps - quantile(steps, 0.5)), 0.5)
    largest = 0.0
    for pair in range(len(pairs.turns)):
        strength = pairs.strengths[pair]
        if strength > (_LEAST_PHASE_SNR + 2 * antennas) * noise and not pairs.excess[pair]:
            jump = abs(pairs.turns[pair]) - _JUMP_DEVIATIONS * np.sqrt(noise / strength)
            if jump > min(_STANDS_OUT * typical, _ALWAYS_A_JUMP):
                largest = max(largest, jump)
    return largest


@compiled
def wander(z: Array, user: int, references: Array, noise: float) -> float:
    """The power by which `references` stray from the first one apart from phase, if it is beyond noise."""
    antennas = z.shape[1]
    mean = np.zeros(antennas, np.complex128)
    total = np.float64(0)
    for slot in references:
        product, _ = _match(z, user, references[0], slot)
        back = product.conjugate() / (np.sqrt(product.real**2 + product.imag**2) + TINY)
        for antenna in range(antennas):
            value = np.complex128(z[slot, antenna, user])
            mean[antenna] += value * back / len(references)
            total += value.real**2 + value.imag**2
    for antenna in range(antennas):
        total -= len(references) * (mean[antenna].real ** 2 + mean[antenna].imag ** 2)
    numbers = (len(references) - 1) * (antennas - 0.5)
    if numbers <= 0 or total < noise * noise_ceiling(numbers):
        return 0.0
    return float(total / numbers - noise)


@compiled
@borrowing
def are_alike(z: Array, first: int, second: int, noise: float, tolerance: float) -> bool:
    """Whether two slots measure the same channel, each user's phase aside."""
    change = 0.0
    for user in range(z.shape[2]):
        change += _match(z, user, first, second)[1]
    return change < z.shape[1] * z.shape[2] * (_ALIKE_NOISE * noise + tolerance)


@compiled
def longest_standstill(z: Array, noise: float, tolerance: float) -> int:
    """The longest run of slots in z (S, K, M) that are alike, phase included."""
    rows = z.reshape(len(z), -1)
    limit = rows.shape[1] * (_ALIKE_NOISE * noise + tolerance)
    longest = 0
    run = 0
    for slot in range(1, len(rows)):
        change = np.float64(0)
        for entry in range(rows.shape[1]):
            step = np.complex128(rows[slot, entry] - rows[slot - 1, entry])
            change += step.real**2 + step.imag**2
        run = run + 1 if change < limit else 0
        longest = max(longest, run)
    return longest
