"""The sum rate of `precoders` as a compiled function of the pattern, and its gradient.

The rate does not change when the antennas are rotated, so the channel is written as U C, with U
orthonormal and C of full row rank. Silent users, twins and more users than antennas then need no cases
of their own. With S = C C^H + loading I, or S = I for MRT:

    X = S^-1 C,    R = C^H X,    SINR_m = |R_mm|^2 / (sum_{j != m} |R_mj|^2 + noise ||X||^2).

Each subcarrier has its own precoder, and the rate is the mean over them. A narrowband link has one.
"""

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import borrowing, compiled
from risce.beamforming.downlink import SCRATCH_MATRICES, Downlink

# Like the precoders, ignore directions with less than this share of the strongest one's power.
_SINGULAR = 1e-12
# A user with less energy than this is silent, even if it is the strongest.
_SILENT = 1e-100
# A product of 1 + SINR above this goes into its logarithm, before it can overflow.
_LARGEST_PRODUCT = 1e100
# The matrices in the scratch space. The factor is S's Cholesky factor, with reciprocals on its diagonal.
_REST, _BASIS, _C, _FACTOR, _X, _R, _E, _Y = range(SCRATCH_MATRICES)
_POWERS = _REST  # once that is spent: each user's wanted power + j unwanted power


@compiled
def evaluate(downlink: Downlink, pattern: Array) -> float:
    """The mean sum rate under `pattern`, in nats. Updates `downlink.channel` and `downlink.slope`."""
    ris_to_bs, ris_to_users, direct, noise, inverts, loading, channels, slope, wide, channel_slope, work = downlink
    subcarriers, antennas, users = channels.shape
    total = 0.0
    for element in range(len(pattern)):
        slope[element] = 0
    for subcarrier in range(subcarriers):
        channel = channels[subcarrier]
        to_users = ris_to_users[subcarrier]
        for antenna in range(antennas):
            for element in range(len(pattern)):
                wide[antenna, element] = ris_to_bs[subcarrier, antenna, element] * pattern[element]
        np.dot(wide, to_users.T, channel)
        for antenna in range(antennas):
            for user in range(users):
                channel[antenna, user] += direct[subcarrier, antenna, user]
        rate, rank = rate_of(channel, noise, inverts, loading, work)
        total += rate
        _differentiate(work, rank, noise, inverts, channel_slope)
        np.dot(channel_slope, to_users, wide)
        for antenna in range(antennas):
            for element in range(len(pattern)):
                slope[element] += ris_to_bs[subcarrier, antenna, element] * wide[antenna, element]
    if subcarriers > 1:
        for element in range(len(pattern)):
            slope[element] *= 1 / subcarriers
    return total / subcarriers


@compiled
@borrowing
def rate_of(channel: Array, noise: float, inverts: bool, loading: float, work: Array) -> tuple[float, int]:
    """The sum rate in nats and the channel's rank. Leaves in `work` what the gradient needs."""
    users = channel.shape[1]
    rank = _reduce(channel, work)
    if inverts:
        _factorise(work, rank, users, loading)
        _solve(work, rank, users, _X)
    floor = TINY
    for user in range(users):
        for row in range(rank):
            floor += noise * _squared(work[_X, row, user])
        for other in range(user + 1):
            total = 0j
            for row in range(rank):
                total += work[_C, row, user].conjugate() * work[_X, row, other]
            work[_R, user, other] = total
            work[_R, other, user] = total.conjugate()

    rate = 0.0
    excess = 0.0
    for user in range(users):
        wanted = _squared(work[_R, user, user])
        unwanted = floor
        for other in range(users):
            if other != user:
                unwanted += _squared(work[_R, user, other])
        work[_POWERS, 0, user] = complex(wanted, unwanted)
        # The product of 1 + SINR, less 1, saves logarithms and stays exact for faint links.
        excess += wanted / unwanted * (1 + excess)
        if excess > _LARGEST_PRODUCT or user == users - 1:
            rate = rate + np.log1p(excess)
            excess = 0.0
    return rate, rank


@compiled
@borrowing
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
@borrowing
def _reduce(channel: Array, work: Array) -> int:
    """Find U^T, C and a copy of it in X by Gram-Schmidt, strongest user first. Returns the rank."""
    antennas, users = channel.shape
    for user in range(users):
        for antenna in range(antennas):
            work[_REST, user, antenna] = channel[antenna, user]
    floor = _SILENT
    for row in range(min(antennas, users)):
        strongest = 0.0
        pivot = 0
        for user in range(users):
            energy = 0.0
            for antenna in range(antennas):
                energy += _squared(work[_REST, user, antenna])
            if energy > strongest:
                strongest = energy
                pivot = user
        if strongest <= floor:
            return row
        floor = max(floor, _SINGULAR * strongest)
        scale = 1 / np.sqrt(strongest)
        for antenna in range(antennas):
            work[_BASIS, row, antenna] = work[_REST, pivot, antenna] * scale
        for user in range(users):
            total = 0j
            for antenna in range(antennas):
                total += work[_BASIS, row, antenna].conjugate() * work[_REST, user, antenna]
            work[_C, row, user] = total
            work[_X, row, user] = total
            for antenna in range(antennas):
                work[_REST, user, antenna] -= total * work[_BASIS, row, antenna]
    return min(antennas, users)


@compiled
@borrowing
def _factorise(work: Array, rank: int, users: int, loading: float) -> None:
    """Find the Cholesky factor of S."""
    for row in range(rank):
        for column in range(row + 1):
            total = 0j
            for user in range(users):
                total += work[_C, row, user] * work[_C, column, user].conjugate()
            for earlier in range(column):
                total -= work[_FACTOR, row, earlier] * work[_FACTOR, column, earlier].conjugate()
            if column == row:
                work[_FACTOR, row, row] = 1 / np.sqrt(total.real + loading)
            else:
                work[_FACTOR, row, column] = total * work[_FACTOR, column, column].real


@compiled
@borrowing
def _solve(work: Array, rank: int, users: int, side: int) -> None:
    """Multiply work[side] by S^-1."""
    for row in range(rank):
        for user in range(users):
            total = work[side, row, user]
            for earlier in range(row):
                total -= work[_FACTOR, row, earlier] * work[side, earlier, user]
            work[side, row, user] = total * work[_FACTOR, row, row].real
    for row in range(rank - 1, -1, -1):
        for user in range(users):
            total = work[side, row, user]
            for later in range(row + 1, rank):
                total -= work[_FACTOR, later, row].conjugate() * work[side, later, user]
            work[side, row, user] = total * work[_FACTOR, row, row].real


@compiled
@borrowing
def _differentiate(work: Array, rank: int, noise: float, inverts: bool, slope: Array) -> None:
    """Find the `slope` (K, M) along the channel, from the slopes E along R and c along ||X||^2.

    With Y = S^-1 (C E + c X), it is the conjugate of U (X E^H + Y) for MRT, and otherwise of
    U (X (E - C^H Y)^H + Y (I - R)).
    """
    antennas, users = slope.shape
    power_slope = 0.0
    for user in range(users):
        wanted = work[_POWERS, 0, user].real
        unwanted = work[_POWERS, 0, user].imag
        gain = 1 / (wanted + unwanted)
        loss = -gain * (wanted / unwanted)
        power_slope += noise * loss
        for other in range(users):
            work[_E, user, other] = work[_R, user, other] * (gain if other == user else loss)
    for row in range(rank):
        for user in range(users):
            total = power_slope * work[_X, row, user]
            for other in range(users):
                total += work[_C, row, other] * work[_E, other, user]
            work[_Y, row, user] = total
    if inverts:
        _solve(work, rank, users, _Y)
    for user in range(users):
        for antenna in range(antennas):
            slope[antenna, user] = 0
        if inverts:
            for other in range(users):
                for row in range(rank):
                    work[_E, user, other] -= work[_C, row, user].conjugate() * work[_Y, row, other]
        for row in range(rank):
            total = work[_Y, row, user]
            for other in range(users):
                total += work[_X, row, other] * work[_E, user, other].conjugate()
                if inverts:
                    total -= work[_Y, row, other] * work[_R, other, user]
            for antenna in range(antennas):
                slope[antenna, user] += (work[_BASIS, row, antenna] * total).conjugate()
