"""Matched filters in O(N log N), for the schedules that allow one. Each maps z as (K M, P) to W as (K M, N)."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from risce._arrays import Array

Transform = Callable[[Array], Array]
# A convolution takes two transforms of twice the length, which beat BLAS only on a schedule this large.
_CONVOLUTION_FROM = 2**17
# A transform that suits the schedule is off by rounding alone: less than this share for each pattern.
_ROUNDING = 1e-12


def fast_transform(first_rows: Array, first_column: Array, probe: Array, expected: Array) -> Transform | None:
    """One that gives the same as `rows @ conj(phi)`, if there is one.

    It is built from phi's first two rows and first column, and must turn a random `probe` (1, P) into `expected`.
    """
    patterns = len(first_column)
    if patterns < 2 or not first_rows[0].all():
        return None
    tolerance = _ROUNDING * patterns * np.linalg.norm(expected)
    builders = [_fourier]
    if patterns * first_rows.shape[1] >= _CONVOLUTION_FROM:
        builders.append(_convolution)
    for build in builders:
        transform = build(first_rows, first_column)
        if np.linalg.norm(transform(probe) - expected) <= tolerance:
            return transform
    return None


def _fourier(first_rows: Array, first_column: Array) -> Transform:
    """For columns of the P-point DFT matrix."""
    patterns = len(first_column)
    cycles_per_pattern = np.angle(first_rows[1] / first_rows[0]) / (2 * np.pi)
    bins = np.rint(cycles_per_pattern * patterns).astype(int) % patterns
    gains = first_rows[0].conj()
    return lambda rows: scipy.fft.fft(rows).take(bins, axis=1) * gains


def _convolution(first_rows: Array, first_column: Array) -> Transform:
    """For Paley's Hadamard matrices, in which each row from the third on is the one before, shifted."""
    patterns = len(first_column)
    elements = first_rows.shape[1]
    size = scipy.fft.next_fast_len(patterns + elements)
    first = first_rows[0].conj()
    diagonals = np.concatenate([first_rows[1], np.zeros(size - elements - patterns + 2), first_column[:1:-1]])
    spectrum = scipy.fft.fft(diagonals.conj())

    def transform(rows: Array) -> Array:
        from_shifted = scipy.fft.ifft(scipy.fft.fft(rows[:, 1:], size) * spectrum)
        return from_shifted[:, :elements] + rows[:, :1] * first

    return transform
