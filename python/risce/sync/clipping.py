"""Whether an antenna's samples are numbers, and whether they are clipped."""

import numpy as np

from risce._arrays import Array
from risce._compiled import borrowing, compiled

# A float is NaN or infinite when all of these bits are set.
_EXPONENT_BITS = 0x7F800000
# Two's complement clips one step further on the negative side, so I and Q need the wider tolerance.
_PART_TOLERANCE = 5e-5
_MAGNITUDE_TOLERANCE = 1e-6
# A few samples can share the peak by chance.
_LEAST_AT_LIMIT = 8
# A step from the peak to the next level of more than this share of it is a gap, and not the converter's step.
_LARGEST_STEP = 0.1
# Noise must span several tolerances, or equal peaks are just those of a noiseless signal.
_LEAST_TOLERANCES = 10


@compiled
def is_finite(samples: Array) -> bool:
    exponents = samples.view(np.int32)
    highest = np.int32(0)
    for index in range(len(exponents)):
        highest = max(highest, np.int32(exponents[index] & _EXPONENT_BITS))
    return bool(highest < _EXPONENT_BITS)


@compiled
def is_clipped(samples: Array, noise: float) -> bool:
    """Whether one antenna's `samples` pile up at their limit, in I and Q or in magnitude."""
    parts = samples.view(np.float32)
    levels = np.empty(len(samples), np.float32)
    for index in range(len(samples)):
        levels[index] = max(abs(parts[2 * index]), abs(parts[2 * index + 1]))
    if _piles_up(levels, _PART_TOLERANCE, noise):
        return True
    for index in range(len(samples)):
        levels[index] = parts[2 * index] * parts[2 * index] + parts[2 * index + 1] * parts[2 * index + 1]
    # Roots are slow, and few frames have enough equal peaks to need them.
    if _count_from(levels, _largest(levels) * (1 - 2 * _MAGNITUDE_TOLERANCE)) < _LEAST_AT_LIMIT:
        return False
    return _piles_up(np.sqrt(levels), _MAGNITUDE_TOLERANCE, noise)


@compiled
@borrowing
def _count_from(levels: Array, limit: float) -> int:
    least = np.float32(limit)
    count = np.int32(0)
    for index in range(len(levels)):
        count = np.int32(count + (1 if levels[index] >= least else 0))
    return int(count)


@compiled
def _piles_up(levels: Array, tolerance: float, noise: float) -> bool:
    peak = _largest(levels)
    limit = np.float32(peak * (1 - tolerance))
    at_limit = _count_from(levels, float(limit))
    if at_limit < _LEAST_AT_LIMIT:
        return False
    below = 0.0
    for level in levels:
        if below < level < limit:
            below = level
    if below == 0:
        return False  # A constant is a dead antenna.
    just_below = 0
    for level in levels:
        if below * (1 - tolerance) <= level < limit:
            just_below += 1
    # Equal peaks are also what a noiseless or coarsely quantised signal has; clipping adds distortion.
    step = min(peak - below, _LARGEST_STEP * peak)
    is_distorted = np.sqrt(noise) > max(2 * step, _LEAST_TOLERANCES * tolerance * peak)
    return at_limit > 2 * just_below and is_distorted


@compiled
def _largest(levels: Array) -> float:
    """Positive floats sort as their bits do, and the maximum of integers vectorises."""
    bits = levels.view(np.int32)
    highest = np.int32(0)
    for index in range(len(bits)):
        highest = max(highest, bits[index])
    top = np.zeros(1, np.int32)
    top[0] = highest
    return top.view(np.float32)[0]


def zero_invalid(samples: Array) -> Array:
    """With zeros for NaN and infinity. Samples that have none are not copied."""
    return samples if np.isfinite(np.vdot(samples, samples)) else np.nan_to_num(samples, posinf=0, neginf=0)
