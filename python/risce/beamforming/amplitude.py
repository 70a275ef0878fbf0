"""Keeping what is sent below the converter's full scale."""

import numpy as np

from risce._arrays import Array

# Single precision can round a sample at full scale to this far above it, which is no overload.
_ROUNDING = 1e-5
# Keeps weights of zero from dividing by zero.
_LEAST_PEAK = 1e-30


def bound(samples: Array, amplitude: float) -> int:
    """Scale `samples`, whose full scale is 1, to `amplitude` in place. Returns how many had to be limited."""
    magnitudes = np.abs(samples)
    is_within = magnitudes <= 1 + _ROUNDING  # False for NaN
    over = np.flatnonzero(~is_within)
    with np.errstate(invalid="ignore"):
        samples[over] = np.where(np.isfinite(magnitudes[over]), samples[over] / magnitudes[over], 0)
    samples *= np.float32(amplitude)
    return len(over)


def to_full_scale(weights: Array) -> Array:
    """Scale `weights` (K, M) so that no antenna exceeds full scale, whatever the symbols of magnitude 1 are."""
    peak = np.abs(weights).sum(axis=1).max()
    return weights / max(peak, _LEAST_PEAK)
