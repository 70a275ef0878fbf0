"""Tests for the ways in which a frame can be damaged. Each must pass noise and fail only what matters."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.sync.arithmetic import energy, inner, quantile
from risce.sync.oscillators import REFERENCE

STEADY, PHASE_JUMP, CHANGED, FADED = range(4)
# Repeats may differ by this share of the power through the surface before the estimate suffers.
_TOLERATED_CHANGE = 0.1
_TOLERATED_JUMP = 0.12


@compiled
def is_finite(samples: Array) -> bool:
    exponents = samples.view(np.int32)
    highest = np.int32(0)
    for index in range(len(exponents)):
        highest = max(highest, np.int32(exponents[index] & 0x7F800000))
    return bool(highest < 0x7F800000)


@compiled
def is_clipped(samples: Array, noise: float) -> bool:
    """Whether one antenna's `samples` pile up at their limit, in I and Q or in magnitude."""
    parts = samples.view(np.float32)
    levels = np.empty(len(samples), np.float32)
    for index in range(len(samples)):
        levels[index] = max(abs(parts[2 * index]), abs(parts[2 * index + 1]))
    # Two's complement clips one step further on the negative side, hence the wider tolerance.
    if _piles_up(levels, 5e-5, noise):
        return True
    for index in range(len(samples)):
        levels[index] = np.sqrt(parts[2 * index] * parts[2 * index] + parts[2 * index + 1] * parts[2 * index + 1])
    return _piles_up(levels, 1e-6, noise)


@compiled
def _piles_up(levels: Array, tolerance: float, noise: float) -> bool:
    # Positive floats sort as their bits do, and the maximum of integers vectorises.
    bits = levels.view(np.int32)
    top = np.zeros(1, np.int32)
    highest = np.int32(0)
    for index in range(len(bits)):
        highest = max(highest, bits[index])
    top[0] = highest
    peak = top.view(np.float32)[0]
    limit = np.float32(peak * (1 - tolerance))
    at_limit = 0
    for index in range(len(levels)):
        at_limit += levels[index] >= limit
    if at_limit < 8:
        return False
    below = 0.0
    just_below = 0
    for level in levels:
        below = level if below < level < limit else below
    for level in levels:
        just_below += below * (1 - tolerance) <= level < limit
    if below == 0:
        return False  # A constant is a dead antenna.
    # Equal peaks are also what a noiseless or coarsely quantised signal has; clipping adds distortion.
    return at_limit > 2 * just_below and np.sqrt(noise) > max(2 * min(peak - below, 0.1 * peak), 10 * tolerance * peak)


@compiled
def compare_repeats(values: Array, groups: Array) -> tuple[Array, Array, Array]:
    """Compare each of one user's repeated slots (R, K) with the one before of the same pattern.

    Returns each pair's difference in phase, its squared difference apart from phase, and its strength.
    """
    jumps = np.zeros(len(values))
    changes = np.zeros(len(values))
    strengths = np.zeros(len(values))
    latest = np.full(REFERENCE + 1, -1)
    pairs = 0
    for slot in range(len(values)):
        earlier = latest[groups[slot]]
        latest[groups[slot]] = slot
        if earlier >= 0:
            match = inner(values, earlier, values, slot)
            jumps[pairs] = np.angle(match)
            strengths[pairs] = np.sqrt(match.real**2 + match.imag**2)
            both = inner(values, earlier, values, earlier).real + inner(values, slot, values, slot).real
            changes[pairs] = max(both - 2 * strengths[pairs], 0)
            pairs += 1
    return jumps[:pairs], changes[:pairs], strengths[:pairs]


@compiled
def steadiness(
    jumps: Array, changes: Array, strengths: Array, references: int, antennas: int, noise: float, surface_power: float
) -> int:
    """Judge the output of `compare_repeats`, whose last `references` - 1 pairs are reference slots."""
    noise_limit = 2 * noise * (antennas + 6 * np.sqrt(antennas) + 12)
    if changes.max() > noise_limit + _TOLERATED_CHANGE * antennas * surface_power:
        repeated = strengths[len(strengths) - references + 1 :]
        return FADED if repeated.min() < 0.03 * repeated.max() else CHANGED
    # A random walk makes every step large; a jump makes one stand out.
    # It also tilts the fitted frequency, which shifts all the other steps alike.
    steps = jumps[len(jumps) - references + 1 :]
    typical = quantile(np.abs(steps - quantile(steps, 0.5)), 0.5) if references > 5 else 0.0
    limit = max(_TOLERATED_JUMP, 10 * typical)
    for pair in range(len(jumps)):
        heard = strengths[pair] > (20 + 2 * antennas) * noise
        if heard and abs(jumps[pair]) > min(limit, 1.0) + 5.5 * np.sqrt(noise / strengths[pair]):
            return PHASE_JUMP
    return STEADY


@compiled
def has_burst(residual: Array, spare: int, signal_power: float) -> bool:
    """Whether some slots hold much more beside the tones than the rest: a switch or a gap inside a window."""
    usual = quantile(residual, 0.25)
    return spare >= 8 and residual.max() > usual * (2 + 8 / np.sqrt(spare) + 40 / spare) + 0.1 * signal_power


@compiled
def longest_standstill(z: Array, noise: float, surface_power: float) -> int:
    """The longest run of slots in z (S, K, M) that are alike."""
    rows = z.reshape(len(z), -1)
    longest = 0
    run = 0
    for slot in range(1, len(rows)):
        change = 0.0
        for entry in range(rows.shape[1]):
            step = rows[slot, entry] - rows[slot - 1, entry]
            change += (step.real**2 + step.imag**2) / rows.shape[1]
        run = run + 1 if change < 6 * noise + 0.01 * surface_power else 0
        longest = max(longest, run)
    return longest


@compiled
def are_alike(first: Array, second: Array, noise: float, surface_power: float) -> bool:
    """Whether two slots (K, M) measure the same channel, each user's phase aside."""
    change = energy(first.reshape(-1)) + energy(second.reshape(-1))
    for user in range(first.shape[1]):
        change -= 2 * abs(inner(first.T, user, second.T, user))
    return change < first.size * (6 * noise + _TOLERATED_CHANGE * surface_power)
