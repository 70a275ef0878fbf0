"""The singular value decomposition of a channel, by Jacobi's rotations where calling LAPACK costs more than they do."""

import math

import numpy as np

from risce._arrays import Array
from risce._compiled import borrowing, compiled

# The rotations' work grows as (K + M) M^2. Up to this much, which is 8 antennas and 6 users, they are quicker.
_MOST_WORK = 512
# Columns count as orthogonal when their squared product is this share of the product of their energies.
_ORTHOGONAL = 1e-30
# Each sweep doubles the digits, so six users need about six.
_MOST_SWEEPS = 30


@compiled
def decomposed(channel: Array) -> tuple[Array, Array, Array]:
    """(left, values, right), for which `channel` (K, M) is left @ diag(values) @ right. The values have no order."""
    antennas, users = channel.shape
    peak = 0.0
    for value in channel.flat:
        peak = max(peak, abs(value.real), abs(value.imag))
    if (antennas + users) * users**2 > _MOST_WORK or not 0 < peak < np.inf:
        left, values, right = np.linalg.svd(channel, full_matrices=False)
        return np.ascontiguousarray(left), values, np.ascontiguousarray(right)
    left = np.empty((antennas, users), np.complex128)
    right = np.zeros((users, users), np.complex128)
    for user in range(users):
        right[user, user] = 1
        for antenna in range(antennas):
            left[antenna, user] = complex(channel[antenna, user].real / peak, channel[antenna, user].imag / peak)
    for _ in range(_MOST_SWEEPS):
        if not _sweep(left, right):
            break
    values = np.empty(users)
    for user in range(users):
        length = math.sqrt(_product(left, user, user).real)
        values[user] = length * peak
        for antenna in range(antennas):
            left[antenna, user] *= 1 / length if length else 0.0
    return left, values, right


@compiled
@borrowing
def _sweep(left: Array, right: Array) -> bool:
    """Turn each pair of columns until it is orthogonal, keeping left @ right as it is. Returns whether any turned."""
    has_turned = False
    for first in range(len(right)):
        for second in range(first + 1, len(right)):
            product = _product(left, first, second)
            first_energy = _product(left, first, first).real
            second_energy = _product(left, second, second).real
            overlap = product.real**2 + product.imag**2
            if overlap <= _ORTHOGONAL * max(first_energy * second_energy, _ORTHOGONAL):
                continue
            has_turned = True
            size = math.sqrt(overlap)
            cotangent = (second_energy - first_energy) / (2 * size)
            tangent = math.copysign(1, cotangent) / (abs(cotangent) + math.sqrt(1 + cotangent**2))
            cosine = 1 / math.sqrt(1 + tangent**2)
            sine = product * (cosine * tangent / size)
            for row in range(len(left)):
                earlier = left[row, first]
                left[row, first] = cosine * earlier - sine.conjugate() * left[row, second]
                left[row, second] = sine * earlier + cosine * left[row, second]
            for column in range(len(right)):
                earlier = right[first, column]
                right[first, column] = cosine * earlier - sine * right[second, column]
                right[second, column] = sine.conjugate() * earlier + cosine * right[second, column]
    return has_turned


@compiled
@borrowing
def _product(matrix: Array, first: int, second: int) -> complex:
    total = 0j
    for row in range(len(matrix)):
        total += matrix[row, first].conjugate() * matrix[row, second]
    return total
