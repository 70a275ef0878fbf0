"""Matched filters in O(N log N), for the schedules that allow one. Each maps z as (K M, P) to W as (K M, N)."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from risce._arrays import Array, complex_normal

Transform = Callable[[Array], Array]
# A convolution takes two transforms of twice the length, which beat BLAS only on a schedule this large.
_CONVOLUTION_FROM = 2**17
# A transform that suits the schedule is off by rounding alone: less than this share for each pattern.
_ROUNDING = 1e-12


def fast_transform(phi: Array) -> Transform | None:
    """One that gives the same as `rows @ conj(phi)`, if there is one."""
    if len(phi) < 2 or not phi[0].all():
        return None
    probe = complex_normal(np.random.default_rng(0), 1, len(phi))
    expected = (probe.conj() @ phi).conj()
    tolerance = _ROUNDING * len(phi) * np.linalg.norm(expected)
    builders = [_fourier]
    if phi.size >= _CONVOLUTION_FROM:
        builders.append(_convolution)
    for build in builders:
        transform = build(phi)
        if np.linalg.norm(transform(probe) - expected) <= tolerance:
            return transform
    return None


def _fourier(phi: Array) -> Transform:
    """For columns of the P-point DFT matrix."""
    cycles_per_pattern = np.angle(phi[1] / phi[0]) / (2 * np.pi)
    bins = np.rint(cycles_per_pattern * len(phi)).astype(int) % len(phi)
    gains = phi[0].conj()
    return lambda rows: scipy.fft.fft(rows).take(bins, axis=1) * gains


def _convolution(phi: Array) -> Transform:
    """For Paley's Hadamard matrices, in which each row from the third on is the one before, shifted."""
    patterns, elements = phi.shape
    size = scipy.fft.next_fast_len(patterns + elements)
    first = phi[0].conj()
    diagonals = np.concatenate([phi[1], np.zeros(size - elements - patterns + 2), phi[:1:-1, 0]])
    spectrum = scipy.fft.fft(diagonals.conj())

    def transform(rows: Array) -> Array:
        from_shifted = scipy.fft.ifft(scipy.fft.fft(rows[:, 1:], size) * spectrum)
        return from_shifted[:, :elements] + rows[:, :1] * first

    return transform
