"""Windows against a few tones, in vector code. BLAS would spend longer packing such thin matrices than multiplying.

Complex rows stay interleaved, so the matrices are the real ones of `as_real`. Their sizes are multiples of `WIDTH`.
"""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce._vectors import WIDTH, add_by_parts, conjugate, flat_parts, load, multiply_add, spread, store, total


@compiled
def in_whole_vectors(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH * WIDTH


@compiled
def padded(windows: Array) -> Array:
    """`windows` (S, K, T) as rows, with zeros up to a whole number of vectors."""
    slots, antennas, length = windows.shape
    rows = windows.reshape(slots * antennas, length)
    if length % WIDTH == 0:
        return rows
    longer = np.zeros((len(rows), in_whole_vectors(length)), np.complex64)
    for row in range(len(rows)):
        for index in range(length):
            longer[row, index] = rows[row, index]
    return longer


@compiled
def analysed(rows: Array, analysis: Array) -> Array:
    """`rows` (R, T) times `analysis` (2 T, outputs), as real and imaginary parts in turn: (R, outputs)."""
    length = rows.shape[1]
    parts = flat_parts(rows)
    weights = analysis.reshape(length, 2, analysis.shape[1])
    out = np.empty((len(rows), analysis.shape[1]), np.float32)
    sums = np.empty((2, 2, WIDTH), np.float32)
    # Two rows at a time keep the multipliers busy, and more would overflow AVX2's registers. An odd row goes twice.
    for first in range(0, len(rows), 2):
        second = min(first + 1, len(rows) - 1)
        at0 = np.uint64(2 * length * first)
        at1 = np.uint64(2 * length * second)
        for column in range(0, out.shape[1], WIDTH):
            sum0 = sum1 = spread(sums, 0, 0)
            for index in range(length):
                real = np.uint64(2 * index)
                imaginary = np.uint64(2 * index + 1)
                lanes = load(weights, index, column)
                sum0 = add_by_parts(sum0, lanes, spread(sums, parts[at0 + real], parts[at0 + imaginary]))
                sum1 = add_by_parts(sum1, lanes, spread(sums, parts[at1 + real], parts[at1 + imaginary]))
            store(sums, 0, 0, sum0)
            store(sums, 1, 0, sum1)
            for row in range(second - first + 1):
                for lane in range(WIDTH):
                    out[np.uint64(first + row), np.uint64(column + lane)] = sums[row, 0, lane] + sums[row, 1, lane]
    return out


@compiled
def residuals(rows: Array, found: Array, synthesis: Array, slots: int) -> Array:
    """Each slot's energy in `rows` (S K, T) less `found` times `synthesis` (2 tones, 2 T).

    Rebuilding the tones keeps the residuals exact under a strong direct path; subtracting energies would not.
    """
    length = rows.shape[1]
    antennas = len(rows) // slots
    given = flat_parts(rows).reshape(len(rows), 2, length)
    shapes = synthesis.reshape(len(synthesis), 2, length)
    energies = np.empty(slots)
    for slot in range(slots):
        energy = spread(given, 0, 0)
        for row in range(slot * antennas, (slot + 1) * antennas):
            for column in range(0, length, WIDTH):
                error = load(given, row, column)
                for term in range(len(shapes)):
                    weight = -found[np.uint64(row), term]
                    error = add_by_parts(error, load(shapes, term, column), spread(given, weight, weight))
                energy = multiply_add(energy, conjugate(error), error)
        energies[slot] = total(energy)
    return energies
