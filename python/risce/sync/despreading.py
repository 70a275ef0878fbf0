"""From a slot's samples to one value for each antenna and user."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.sync.arithmetic import as_real, phasor


class Despread(NamedTuple):
    """The fit of the tones to each window."""

    values: Array  # (S, K, M + 1): each tone at the middle of the slot, then DC
    residual: Array  # (S,): what the tones leave unexplained, per spare sample
    noise: float  # of one of `values`; 0 when no sample is spare
    level: float  # the mean power of `values`
    step: Array  # (M,): how much each frequency should rise, in radians per sample
    precision: Array  # (M,): 1 / variance of `step`; 0 for a user that is not heard


@compiled
def gather(samples: Array, first: int, slots: int, slot_length: int, pilot_length: int) -> Array:
    """Cut (S, K, T) windows out of samples (K, n)."""
    windows = np.empty((slots, len(samples), pilot_length), np.complex64)
    for antenna in range(len(samples)):
        for slot in range(slots):
            source = samples[antenna, first + slot * slot_length :]
            target = windows[slot, antenna]
            for index in range(pilot_length):
                target[index] = source[index]
    return windows


@compiled
def _bases(frequencies: Array, length: int) -> tuple[Array, Array, Array]:
    """Return the matrix that analyses a window, the one that rebuilds it, and each tone's slope energy."""
    users = len(frequencies)
    tones = np.zeros((users + 1, length), np.complex128)
    slopes = np.empty((users, length), np.complex128)
    for user in range(users):
        turn = phasor(frequencies[user])
        value = phasor(-frequencies[user] * (length - 1) / 2)
        for index in range(length):
            tones[user, index] = value
            slopes[user, index] = (index - (length - 1) / 2) * value
            value *= turn
    if length > users:
        tones[users] = 1
    adjoint = np.ascontiguousarray(tones.conj().T)
    gram = tones @ adjoint
    for tone in range(users + 1):
        gram[tone, tone] += 1e-12 * length
    fit = adjoint @ np.ascontiguousarray(np.linalg.inv(gram))
    # Only the part of a tone's slope that no tone explains says anything about its frequency.
    slopes -= (slopes @ fit) @ tones
    analysis = np.zeros((length, 2 * users + 2), np.complex128)
    energy = np.zeros(users)
    for index in range(length):
        for tone in range(users + 1):
            analysis[index, tone] = fit[index, tone]
        for user in range(users):
            slope = slopes[user, index]
            analysis[index, users + 1 + user] = slope.conjugate()
            energy[user] += slope.real**2 + slope.imag**2
    return as_real(analysis), as_real(tones), energy


@compiled
def despread(windows: Array, frequencies: Array) -> Despread:
    """Fit every window by least squares with the tones at `frequencies` (radians per sample) and DC."""
    slots, antennas, length = windows.shape
    users = len(frequencies)
    rows = slots * antennas
    analysis, tones, slope_energy = _bases(frequencies, length)
    found = (windows.reshape(rows, length).view(np.float32) @ analysis).view(np.complex64)
    values = np.empty((rows, users + 1), np.complex64)
    score = np.empty(users + 1)
    strength = np.empty(users + 1)
    for tone in range(users + 1):
        along = size = np.float64(0)
        for row in range(rows):
            values[row, tone] = found[row, tone]
            value = np.complex128(found[row, tone])
            slope = np.complex128(found[row, users + 1 + tone])
            along += value.real * slope.imag - value.imag * slope.real
            size += value.real**2 + value.imag**2
        score[tone] = along
        strength[tone] = size

    spare = antennas * (length - users - 1)
    residual = np.zeros(slots)
    # Rebuilding the tones keeps the residual exact under a strong direct path; subtracting energies would not.
    given = windows.reshape(slots, -1).view(np.float32)
    rebuilt = (values.view(np.float32) @ tones).reshape(slots, -1)
    for slot in range(slots if spare > 0 else 0):
        left = np.float32(0)
        for index in range(given.shape[1]):
            error = given[slot, index] - rebuilt[slot, index]
            left += error * error
        residual[slot] = left / spare
    noise = residual.mean() / length

    step = np.zeros(users)
    precision = np.zeros(users)
    for user in range(users if length >= 2 * users + 2 else 0):
        excess = strength[user] - rows * noise
        if excess > 5 * np.sqrt(rows) * noise:
            step[user] = score[user] / (excess * slope_energy[user])
            precision[user] = 2 * excess**2 / strength[user] * slope_energy[user] / (noise * length + 1e-12 * excess)
    return Despread(
        values.reshape(slots, antennas, users + 1), residual, noise, strength.sum() / values.size, step, precision
    )
