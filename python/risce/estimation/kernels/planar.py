"""Compiled linear algebra on planar matrices (see `_vectors`), whose columns are the surface's elements."""

from math import ceil

import numpy as np

from risce._arrays import Array
from risce._compiled import borrowing, compiled
from risce._vectors import SUMS_IN_REGISTERS, WIDTH, conjugate, load, multiply_add, spread, store, times, total

# Above this size a matrix leaves the cache, and LAPACK's blocked inverse wins.
_LAPACK_FROM = 256
# A vector that straddles two cache lines is slower to load.
_CACHE_LINE_BYTES = 64


def to_planar(matrix: Array, dtype: type) -> Array:
    """A complex (rows, N) matrix in planar form."""
    rows, columns = matrix.shape
    width = ceil(columns / WIDTH) * WIDTH
    planar: Array = np.zeros((rows, 2, width), dtype)
    planar[:, 0, :columns] = matrix.real
    planar[:, 1, :columns] = matrix.imag
    return planar


def empty(rows: int, like: Array) -> Array:
    """A planar matrix as wide and as precise as `like`, on a cache-line boundary."""
    size = rows * 2 * like.shape[2]
    memory = np.empty(size + WIDTH, like.dtype)
    skip = (-memory.ctypes.data % _CACHE_LINE_BYTES) // memory.itemsize
    return memory[skip : skip + size].reshape(rows, 2, like.shape[2])


@compiled
@borrowing
def blend(first: Array, first_weight: float, second: Array, second_weight: float, out: Array) -> None:
    """out = first_weight * first + second_weight * second."""
    left = spread(out, first_weight, 0)
    right = spread(out, second_weight, 0)
    for row in range(len(out)):
        for column in range(0, out.shape[2], WIDTH):
            scaled = times(load(first, row, column), left)
            store(out, row, column, multiply_add(scaled, right, load(second, row, column)))


@compiled
@borrowing
def inner(first: Array, second: Array) -> float:
    """Re <first, second>."""
    result = 0.0
    for column in range(0, first.shape[2], WIDTH):
        lanes = spread(first, 0, 0)
        for row in range(len(first)):
            lanes = multiply_add(lanes, conjugate(load(first, row, column)), load(second, row, column))
        result += total(lanes)
    return result


@compiled
@borrowing
def combine(
    weights: Array, row_step: int, term_step: int, part_step: int, terms: Array, out: Array, conjugated: bool
) -> None:
    """out[i] = sum_j w[i, j] terms[j], with the terms conjugated if asked.

    Re w[i, j] is the flat array's weights[i * row_step + j * term_step], and Im lies `part_step` further.
    Several rows at a time keep the multipliers busy; the last group repeats a row where it runs out.
    """
    last = len(out) - 1
    part = np.uint64(part_step)
    for row0 in range(0, last + 1, SUMS_IN_REGISTERS):
        row1 = min(row0 + 1, last)
        row2 = min(row0 + 2, last)
        row3 = min(row0 + 3, last)
        for column in range(0, out.shape[2], WIDTH):
            sum0 = sum1 = sum2 = sum3 = spread(out, 0, 0)
            for term in range(len(terms)):
                lanes = conjugate(load(terms, term, column)) if conjugated else load(terms, term, column)
                at0 = np.uint64(row0 * row_step + term * term_step)
                at1 = np.uint64(row1 * row_step + term * term_step)
                at2 = np.uint64(row2 * row_step + term * term_step)
                at3 = np.uint64(row3 * row_step + term * term_step)
                sum0 = multiply_add(sum0, spread(out, weights[at0], weights[at0 + part]), lanes)
                sum1 = multiply_add(sum1, spread(out, weights[at1], weights[at1 + part]), lanes)
                sum2 = multiply_add(sum2, spread(out, weights[at2], weights[at2 + part]), lanes)
                sum3 = multiply_add(sum3, spread(out, weights[at3], weights[at3 + part]), lanes)
            store(out, row0, column, sum0)
            store(out, row1, column, sum1)
            if SUMS_IN_REGISTERS > 2:  # Otherwise the compiler drops these two sums.
                store(out, row2, column, sum2)
                store(out, row3, column, sum3)


@compiled
def invert(matrix: Array) -> None:
    """Invert a Hermitian positive-definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    if size > _LAPACK_FROM:
        fill(matrix, np.linalg.inv(to_complex(matrix, size, 1.0)), 1.0)
        return
    for pivot in range(size):
        reciprocal = 1 / matrix[pivot, 0, pivot]
        for column in range(0, matrix.shape[2], WIDTH):
            store(matrix, pivot, column, times(load(matrix, pivot, column), spread(matrix, reciprocal, 0)))
        for row in range(size):
            if row == pivot:
                continue
            real = -matrix[row, 0, pivot]
            imaginary = -matrix[row, 1, pivot]
            factor = spread(matrix, real, imaginary)
            for column in range(0, matrix.shape[2], WIDTH):
                reduced = multiply_add(load(matrix, row, column), factor, load(matrix, pivot, column))
                store(matrix, row, column, reduced)
            matrix[row, 0, pivot] = real * reciprocal
            matrix[row, 1, pivot] = imaginary * reciprocal
        matrix[pivot, 0, pivot] = reciprocal
        matrix[pivot, 1, pivot] = 0


@compiled
def to_complex(planar: Array, columns: int, scale: float) -> Array:
    """scale * planar, as a complex (rows, columns) matrix."""
    out = np.empty((len(planar), columns), np.complex128)
    for row in range(len(planar)):
        for column in range(columns):
            out[row, column] = complex(scale * planar[row, 0, column], scale * planar[row, 1, column])
    return out


@compiled
@borrowing
def fill(planar: Array, matrix: Array, scale: float) -> None:
    """planar = scale * a complex matrix, padded with zeros."""
    for row in range(len(planar)):
        store(planar, row, planar.shape[2] - WIDTH, spread(planar, 0, 0))
        for column in range(matrix.shape[1]):
            value = matrix[row, column]
            planar[row, 0, column] = scale * value.real
            planar[row, 1, column] = scale * value.imag
