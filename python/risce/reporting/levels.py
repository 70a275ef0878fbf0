"""Each antenna's level and spectrum, for setting a radio's gains. Full scale is 1 in I and in Q."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from risce._arrays import Array, decibels, power
from risce.link import Link

# Enough to show the pilots apart, and few enough to draw.
_BINS = 512
# No converter resolves less than this, and a silent antenna must not stretch the axes.
_LEAST_DBFS = -200


class Levels(NamedTuple):
    """In dB relative to full scale (dBFS)."""

    rms_dbfs: Array
    """(K,)"""
    peak_dbfs: Array
    """(K,): of I or Q, whichever is larger, since each clips by itself. The headroom is its negative."""
    frequencies_hz: Array
    """(B,), rising, from the carrier."""
    spectrum_dbfs: Array
    """(K, B): a tone on a bin shows its own power."""


def measure_levels(samples: Array, sample_rate: float) -> Levels:
    """Of `samples` (K, n). Those that are not numbers count as zero."""
    samples = np.nan_to_num(np.ascontiguousarray(samples, np.complex64), posinf=0, neginf=0)
    antennas, count = samples.shape
    bins = min(_BINS, count)
    taper = np.hanning(bins + 2)[1:-1]
    segments = samples[:, : count - count % bins].reshape(antennas, -1, bins)
    spectrum = power(scipy.fft.fft(segments * (taper / taper.sum()))).mean(axis=1)
    peaks = np.abs(samples.view(np.float32)).max(axis=1).astype(float)
    powers = power(samples).mean(axis=1), peaks**2, scipy.fft.fftshift(spectrum, axes=1)
    rms_dbfs, peak_dbfs, spectrum_dbfs = (np.maximum(decibels(each), _LEAST_DBFS) for each in powers)
    frequencies_hz = scipy.fft.fftshift(scipy.fft.fftfreq(bins, 1 / sample_rate))
    return Levels(rms_dbfs, peak_dbfs, frequencies_hz, spectrum_dbfs)


def pilots_hz(link: Link) -> Array:
    """(M, L): where each user's tones belong in the spectrum, from the carrier."""
    cycles = link.tone_bins.reshape(link.users, -1) / link.settings.pilot_length
    return ((cycles + 0.5) % 1 - 0.5) * link.sample_rate
