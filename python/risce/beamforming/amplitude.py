"""Keeping what is sent below the converter's full scale."""

import numpy as np

from risce._arrays import Array


def bound(samples: Array, amplitude: float) -> int:
    """Scale `samples`, whose full scale is 1, to `amplitude` in place. Returns how many had to be limited."""
    magnitudes = np.abs(samples)
    over = np.flatnonzero(~(magnitudes <= 1 + 1e-5))
    with np.errstate(invalid="ignore"):
        samples[over] = np.where(np.isfinite(magnitudes[over]), samples[over] / magnitudes[over], 0)
    samples *= np.float32(amplitude)
    return len(over)


def to_full_scale(weights: Array) -> Array:
    """Scale `weights` (K, M) so that no antenna exceeds full scale, whatever the symbols of magnitude 1 are."""
    return weights / max(np.abs(weights).sum(axis=1).max(), 1e-30)
