"""The loops over all of a wideband frame's samples or tones, which NumPy would take in many short passes.

W counts the windows of all the antennas. A window is D blocks of P samples. Complex arrays are in single precision.
"""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.sync.arithmetic import energy, phasor


def packed(values: Array) -> Array:
    """Numba compiles a kernel anew for each type and layout of array, so complex ones all take this form."""
    return np.ascontiguousarray(values, np.complex64)


@compiled
def unmix(blocks: Array, weights: Array) -> Array:
    """own[u, w, p] = sum_d weights[u, d, p] blocks[w, d, p]."""
    users, spacing, period = weights.shape
    own = np.zeros((users, len(blocks), period), np.complex64)
    for window in range(len(blocks)):
        for user in range(users):
            for block in range(spacing):
                for sample in range(period):
                    own[user, window, sample] += weights[user, block, sample] * blocks[window, block, sample]
    return own


@compiled
def mix(own: Array, weights: Array) -> Array:
    """blocks[w, d, p] = sum_u weights[u, d, p] own[u, w, p]."""
    users, spacing, period = weights.shape
    blocks = np.zeros((own.shape[1], spacing, period), np.complex64)
    for window in range(len(blocks)):
        for user in range(users):
            for block in range(spacing):
                for sample in range(period):
                    blocks[window, block, sample] += weights[user, block, sample] * own[user, window, sample]
    return blocks


@compiled
def pick_tones(spectra: Array, steps: Array, factors: Array) -> Array:
    """values[u, w, l] = factors[u, l] spectra[u, w, steps[u, l]]."""
    users, windows, _ = spectra.shape
    values = np.empty((users, windows, steps.shape[1]), np.complex64)
    for user in range(users):
        for window in range(windows):
            for tone in range(steps.shape[1]):
                values[user, window, tone] = factors[user, tone] * spectra[user, window, np.uint64(steps[user, tone])]
    return values


@compiled
def place_tones(values: Array, steps: Array, factors: Array, period: int) -> Array:
    """spectra[u, w, steps[u, l]] = factors[u, l] values[u, w, l], with zeros elsewhere."""
    users, windows, tones = values.shape
    spectra = np.zeros((users, windows, period), np.complex64)
    for user in range(users):
        for window in range(windows):
            for tone in range(tones):
                spectra[user, window, np.uint64(steps[user, tone])] = factors[user, tone] * values[user, window, tone]
    return spectra


@compiled
def delayed(values: Array, frequencies: Array, lags: Array) -> Array:
    """values[u, s, k, l] exp(-j frequencies[u, l] lags[u, s])."""
    users, slots, antennas, tones = values.shape
    result = np.empty((users, slots, antennas, tones), np.complex64)
    turns = np.empty(tones, np.complex64)
    for user in range(users):
        for slot in range(slots):
            for tone in range(tones):
                turns[tone] = phasor(-frequencies[user, tone] * lags[user, slot])
            for antenna in range(antennas):
                for tone in range(tones):
                    result[user, slot, antenna, tone] = values[user, slot, antenna, tone] * turns[tone]
    return result


@compiled
def neighbour_sums(values: Array, weights: Array) -> Array:
    """sums[u, w] = sum_l weights[u, l] values[u, w, l + 1] conj(values[u, w, l]), for real `weights`."""
    users, windows, tones = values.shape
    sums = np.empty((users, windows), np.complex64)
    for user in range(users):
        for window in range(windows):
            real = np.float32(0)
            imaginary = np.float32(0)
            for tone in range(tones - 1):
                product = values[user, window, tone + 1] * values[user, window, tone].conjugate()
                real += weights[user, tone] * product.real
                imaginary += weights[user, tone] * product.imag
            sums[user, window] = complex(real, imaginary)
    return sums


def energies(values: Array) -> Array:
    """The sum of |values|^2 over all axes but the first, in double precision."""
    return _row_energies(packed(values).reshape(len(values), -1))


@compiled
def _row_energies(rows: Array) -> Array:
    totals = np.empty(len(rows))
    for row in range(len(rows)):
        totals[row] = energy(rows[row])
    return totals
