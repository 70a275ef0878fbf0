"""A search's problem: the paths at a scale that is safe to square, and room to work in."""

import math
from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce._compiled import borrowing, compiled

# Without noise ZF's rate is infinite for every pattern; a trace of it picks the limit of high SNR.
_LEAST_NOISE = 1e-14
# Stands in for the peak of a hop of zeros. The product of two is still above zero.
_LEAST_PEAK = 1e-140
# Stands in for the typical entry of a channel of zeros.
_LEAST_TYPICAL = 1e-20
# The matrices that `rate_function` works in.
SCRATCH_MATRICES = 8


class Downlink(NamedTuple):
    """What the rate depends on, and the arrays that evaluating it writes to."""

    ris_to_bs: Array  # (F, K, N)
    ris_to_users: Array  # (F, M, N)
    direct: Array  # (F, K, M)
    noise: float
    inverts: bool  # False for MRT, whose S is I
    loading: float  # M noise for MMSE, and otherwise 0
    channel: Array  # (F, K, M) under the pattern last evaluated
    slope: Array  # (N,) at that pattern: d rate = 2 Re sum(slope * d pattern)
    wide: Array  # (K, N) of scratch space
    channel_slope: Array  # (K, M) of scratch space
    work: Array  # the scratch matrices of `rate_function`


def scaled_downlink(ris_to_bs: Array, users_to_ris: Array, direct: Array, noise_var: float, precoder: str) -> Downlink:
    """Scale the paths, which have a frequency axis, so that a random pattern gives entries of unit power."""
    ris_to_bs = ris_to_bs.copy()
    ris_to_users = users_to_ris.swapaxes(1, 2).copy()
    direct = direct.copy()
    scale = _normalise(ris_to_bs, ris_to_users, direct)
    noise = noise_var / scale / scale  # the square of the scale could underflow
    noise = min(max(noise, _LEAST_NOISE), 1 / _LEAST_NOISE)
    _, antennas, users = direct.shape
    elements = ris_to_bs.shape[2]
    size = max(antennas, users)
    return Downlink(
        ris_to_bs=ris_to_bs,
        ris_to_users=ris_to_users,
        direct=direct,
        noise=noise,
        inverts=precoder != "mrt",
        loading=users * noise if precoder == "mmse" else 0.0,
        channel=np.empty(direct.shape, complex),
        slope=np.empty(elements, complex),
        wide=np.empty((antennas, elements), complex),
        channel_slope=np.empty((antennas, users), complex),
        work=np.empty((SCRATCH_MATRICES, size, size), complex),
    )


@compiled
@borrowing
def _normalise(ris_to_bs: Array, ris_to_users: Array, direct: Array) -> float:
    """In place; returns what the channel was divided by. The peaks go first, so that no square can overflow."""
    users_peak = _peak(ris_to_users)
    largest = max(_peak(ris_to_bs) * users_peak, _peak(direct))
    _scale(ris_to_bs, users_peak / largest)
    _scale(ris_to_users, 1 / users_peak)
    _scale(direct, 1 / largest)
    energy = 0.0
    for subcarrier in range(len(direct)):
        for user in range(direct.shape[2]):
            energy += _column_energy(direct, subcarrier, user)
        for element in range(ris_to_bs.shape[2]):
            energy += _column_energy(ris_to_bs, subcarrier, element) * _column_energy(ris_to_users, subcarrier, element)
    typical = max(math.sqrt(energy / direct.size), _LEAST_TYPICAL)
    _scale(ris_to_bs, 1 / typical)
    _scale(direct, 1 / typical)
    return largest * typical


@compiled
@borrowing
def _peak(values: Array) -> float:
    peak = _LEAST_PEAK
    for index in range(values.size):
        peak = max(peak, abs(values.flat[index].real), abs(values.flat[index].imag))
    return peak


@compiled
@borrowing
def _scale(values: Array, factor: float) -> None:
    for index in range(values.size):
        values.flat[index] *= factor


@compiled
@borrowing
def _column_energy(band: Array, subcarrier: int, column: int) -> float:
    total = 0.0
    for row in range(band.shape[1]):
        value = band[subcarrier, row, column]
        total += value.real**2 + value.imag**2
    return total
