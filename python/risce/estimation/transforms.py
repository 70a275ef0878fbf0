"""Matched filters in O(N log N), for the schedules that allow one. Each maps z as (K M, P) to W as (K M, N)."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from risce._arrays import Array, complex_normal

Transform = Callable[[Array], Array]
# A convolution takes two transforms of twice the length, which beat BLAS only on a schedule this large.
_CONVOLUTION_FROM = 2**17


def fast_transform(phi: Array) -> Transform | None:
    """One that gives the same as `rows @ conj(phi)`, if there is one."""
    if len(phi) < 2 or not phi[0].all():
        return None
    probe = complex_normal(np.random.default_rng(0), 1, len(phi))
    expected = (probe.conj() @ phi).conj()
    for build in (_fourier, _convolution) if phi.size >= _CONVOLUTION_FROM else (_fourier,):
        transform = build(phi)
        if np.linalg.norm(transform(probe) - expected) <= 1e-12 * len(phi) * np.linalg.norm(expected):
            return transform
    return None


def _fourier(phi: Array) -> Transform:
    """For columns of the P-point DFT matrix."""
    bins = np.rint(np.angle(phi[1] / phi[0]) / (2 * np.pi) * len(phi)).astype(int) % len(phi)
    gains = phi[0].conj()
    return lambda rows: scipy.fft.fft(rows).take(bins, axis=1) * gains


def _convolution(phi: Array) -> Transform:
    """For Paley's Hadamard matrices, in which each row from the third on is the one before, shifted."""
    patterns, elements = phi.shape
    size = scipy.fft.next_fast_len(patterns + elements)
    first = phi[0].conj()
    diagonals = np.concatenate([phi[1], np.zeros(size - elements - patterns + 2), phi[:1:-1, 0]])
    spectrum = scipy.fft.fft(diagonals.conj())
    return lambda rows: scipy.fft.ifft(scipy.fft.fft(rows[:, 1:], size) * spectrum)[:, :elements] + rows[:, :1] * first
