"""Keeping what is sent below the converter's full scale."""

import numpy as np
import scipy.fft

from risce._arrays import Array
from risce.link import Link

# Single precision can round a sample at full scale to this far above it, which is no overload.
_ROUNDING = 1e-5
# Keeps weights of zero from dividing by zero.
_LEAST_PEAK = 1e-30
# A radio's filters bring out the peaks between the samples. This many points to a sample miss less than 1.5 % of one.
_OVERSAMPLING = 8


def pilot_peak(link: Link) -> float:
    """The largest magnitude of any user's pilot at unit power: 1 for a tone, and up to about 1.56 for a comb."""
    if link.combs is None:
        return 1.0
    peak = 0.0
    for bins, pilot in zip(link.combs.bins, link.pilots, strict=True):
        spectrum = np.zeros(_OVERSAMPLING * len(pilot), complex)
        spectrum[bins] = scipy.fft.fft(pilot, norm="forward")[bins]
        peak = max(peak, float(np.abs(scipy.fft.ifft(spectrum, norm="forward")).max()))
    return peak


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
