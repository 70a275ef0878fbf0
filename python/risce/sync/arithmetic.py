"""Small compiled helpers for the frame's kernels."""

import numpy as np

from risce._arrays import Array
from risce._compiled import borrowing, compiled


@compiled
def phasor(angle: float) -> complex:
    """exp(j angle) to 1e-10, several times faster than the library's: a series for a quarter of it, squared twice."""
    x = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))) / 4
    square = x * x
    real = 1.0
    imaginary = 1.0
    for term in (12, 10, 8, 6, 4, 2):
        real = 1 - real * square / (term * (term - 1))
        imaginary = 1 - imaginary * square / (term * (term + 1))
    quarter = complex(real, imaginary * x)
    half = quarter * quarter
    return half * half


@compiled
def phasors(rate: float, times: Array) -> Array:
    """exp(j rate times)."""
    values = np.empty(len(times), np.complex128)
    for index in range(len(times)):
        values[index] = phasor(rate * times[index])
    return values


@compiled
@borrowing
def copy_into(target: Array, source: Array) -> None:
    """Fill `target` from the start of `source`. Numba takes seconds to compile an assignment to a slice."""
    for index in range(len(target)):
        target[index] = source[index]


@compiled
def as_real(matrix: Array) -> Array:
    """The real matrix that does to interleaved rows what `matrix` does to complex ones."""
    real = np.empty((2 * len(matrix), 2 * matrix.shape[1]), np.float32)
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            value = matrix[row, column]
            real[2 * row, 2 * column] = value.real
            real[2 * row, 2 * column + 1] = value.imag
            real[2 * row + 1, 2 * column] = -value.imag
            real[2 * row + 1, 2 * column + 1] = value.real
    return real


@compiled
@borrowing
def inner(first: Array, first_row: int, second: Array, second_row: int) -> complex:
    """Of two matrices' rows. Slicing them out would cost more than the sum does."""
    total = 0j
    for index in range(first.shape[1]):
        total += first[first_row, index].conjugate() * second[second_row, index]
    return total


@compiled
@borrowing
def energy(values: Array) -> float:
    total = 0.0
    for index in range(len(values)):
        real = np.float64(values[index].real)
        imaginary = np.float64(values[index].imag)
        total += float(real * real + imaginary * imaginary)
    return total


@compiled
def quantile(values: Array, share: float) -> float:
    """By selection without branches on the values, which noise makes impossible to predict."""
    items = values.copy()
    larger = np.empty_like(values)
    count = len(values)
    wanted = int(share * count)
    while True:
        pivot = items[wanted]
        below = 0
        above = 0
        for index in range(count):
            item = items[index]
            items[np.uint64(below)] = item
            larger[np.uint64(above)] = item
            below += item < pivot
            above += item > pivot
        if wanted < below:
            count = below
        elif wanted < count - above:
            return pivot
        else:
            wanted -= count - above
            count = above
            items, larger = larger, items


@compiled
def user_variances(z: Array, slots: Array) -> Array:
    """Each user's variance over `slots`, per antenna."""
    rows = z.reshape(len(z), -1)
    users = z.shape[2]
    sums = np.zeros(rows.shape[1], np.complex128)
    variances = np.zeros(users)
    squares = np.zeros(rows.shape[1])
    for slot in slots:
        for entry in range(rows.shape[1]):
            value = np.complex128(rows[slot, entry])
            sums[entry] += value
            squares[entry] += value.real**2 + value.imag**2
    for entry in range(rows.shape[1]):
        variances[entry % users] += squares[entry] - (sums[entry].real ** 2 + sums[entry].imag ** 2) / len(slots)
    return variances / (max(len(slots) - 1, 1) * z.shape[1])


@compiled
def noise_ceiling(numbers: float) -> float:
    """The summed power of so many complex noises of power 1 exceeds this less than once in ten million times."""
    return numbers + 6 * np.sqrt(numbers) + 12
