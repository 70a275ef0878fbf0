"""From a slot's samples to one value for each antenna and tone."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce._compiled import borrowing, compiled
from risce.sync.arithmetic import as_real, copy_into, energy, phasor, quantile
from risce.sync.projection import analysed, in_whole_vectors, padded, residuals

# Keeps the fit solvable when two tones coincide, and is far below the rounding of the samples.
_RIDGE = 1e-12
# A tone is heard when it is this many standard deviations above the noise.
HEARD_DEVIATIONS = 5
# With fewer spare samples than this in a slot, its residual is too unsteady to show a burst.
_LEAST_SPARE = 8
# Slots with less than this many times the usual noise cost little, and phase noise alone varies as much.
_LEAST_BURST = 3.5
# A residual below this share of the signal is rounding, or what is left of a frequency error.
NEGLIGIBLE_RESIDUAL = 1e-9


class Despread(NamedTuple):
    """The least-squares fit of the tones to each window."""

    values: Array
    """(S, K, tones): each tone at the middle of the window."""
    excess: Array
    """(S,): how much more noise than `noise` a spoilt slot's values have; 0 in the others."""
    noise: float
    """Of a value, were the tones orthogonal; 0 when no sample is spare."""
    noise_gain: float
    """By what factor the users' values are noisier than that, since other tones lie close."""
    level: float
    """The mean power of `values`."""
    step: Array
    """(M,): how much each user's frequency should rise."""
    precision: Array
    """(M,): 1 / variance of `step`; 0 for a user that is not heard."""


@compiled
def gather(samples: Array, starts: Array, length: int) -> Array:
    """Cut (S, K, T) windows out of samples (K, n)."""
    windows = np.empty((len(starts), len(samples), length), np.complex64)
    _fill_windows(samples, starts, windows)
    return windows


@compiled
@borrowing
def _fill_windows(samples: Array, starts: Array, windows: Array) -> None:
    for antenna in range(len(samples)):
        for slot in range(len(starts)):
            copy_into(windows[slot, antenna], samples[antenna, starts[slot] :])


@compiled
def window_starts(first: int, slots: int, slot_period: float) -> Array:
    starts = np.empty(slots, np.int64)
    for slot in range(slots):
        starts[slot] = first + int(slot * slot_period + 0.5)
    return starts


@compiled
def shows_slopes(length: int, tones: int, users: int) -> bool:
    """Whether a window has samples enough for every tone, each user's frequency error, and the noise."""
    return length > tones + users


@compiled
def despread(windows: Array, frequencies: Array, users: int) -> Despread:
    """Fit every window (S, K, T) with tones at `frequencies`, of which the first `users` are the users'."""
    slots, antennas, length = windows.shape
    tones = len(frequencies)
    rows = padded(windows)
    analysis, synthesis, slope_energy, noise_gain = _bases(frequencies, users, length)
    found = analysed(rows, analysis)
    values = np.empty((len(rows), tones), np.complex64)
    for row in range(len(rows)):
        for tone in range(tones):
            values[row, tone] = complex(found[row, 2 * tone], found[row, 2 * tone + 1])
    level = energy(values.reshape(-1)) / values.size

    spare = antennas * (length - tones)
    noises = np.zeros(slots)
    if spare > 0:
        noises = residuals(rows, found, synthesis, slots) / (spare * length)
    noise, excess = find_spoilt(noises, spare, level)

    step = np.zeros(users)
    precision = np.zeros(users)
    if shows_slopes(length, tones, users):
        for user in range(users):
            along, strength, count = _slope_along(found, user, tones + user, excess)
            signal = strength - count * noise
            if signal > HEARD_DEVIATIONS * np.sqrt(count) * noise:
                step[user] = along / (signal * slope_energy[user])
                precision[user] = 2 * signal**2 / strength * slope_energy[user] / (noise * length + _RIDGE * signal)
    return Despread(values.reshape(slots, antennas, tones), excess, noise, noise_gain, level, step, precision)


@compiled
def _bases(frequencies: Array, users: int, length: int) -> tuple[Array, Array, Array, float]:
    """The matrix that analyses a window, the one that rebuilds it, each user's slope energy, and the noise gain."""
    count = len(frequencies)
    tones = np.zeros((count, in_whole_vectors(length)), np.complex128)
    slopes = np.zeros(tones.shape, np.complex128)
    for tone in range(count):
        turn = phasor(frequencies[tone])
        value = phasor(-frequencies[tone] * (length - 1) / 2)
        for index in range(length):
            tones[tone, index] = value
            slopes[tone, index] = (index - (length - 1) / 2) * value
            value *= turn
    adjoint = np.ascontiguousarray(tones.conj().T)
    gram = tones @ adjoint
    for tone in range(count):
        gram[tone, tone] += _RIDGE * length
    inverse = np.ascontiguousarray(np.linalg.inv(gram))
    fit = adjoint @ inverse
    # Only the part of a tone's slope that no tone explains says anything about its frequency.
    slopes -= (slopes @ fit) @ tones
    analysis = np.zeros((tones.shape[1], in_whole_vectors(2 * (count + users)) // 2), np.complex128)
    slope_energy = np.zeros(users)
    for index in range(length):
        for tone in range(count):
            analysis[index, tone] = fit[index, tone]
        for user in range(users):
            slope = slopes[user, index]
            analysis[index, count + user] = slope.conjugate()
            slope_energy[user] += slope.real**2 + slope.imag**2
    noise_gain = 0.0
    for user in range(users):
        noise_gain += inverse[user, user].real * length / users
    return as_real(analysis), as_real(tones), slope_energy, noise_gain


@compiled
def burst_factor(spare: int) -> float:
    """How far noise alone may lift a slot above the lower quartile. Its tail is long when few samples are spare."""
    if spare < _LEAST_SPARE:
        return np.inf
    return max(_LEAST_BURST, 2 + 8 / np.sqrt(spare) + 40 / spare)


@compiled
def find_spoilt(noises: Array, spare: int, level: float) -> tuple[float, Array]:
    """The noise of the sound slots, and what each spoilt one has beyond it."""
    excess = np.zeros(len(noises))
    if not np.isfinite(noises.sum()):
        return np.nan, excess
    usual = quantile(noises, 0.25)
    # A quarter of the slots can be blank, and say nothing of the noise.
    limit = usual * burst_factor(spare) + NEGLIGIBLE_RESIDUAL * level if usual > 0 else np.inf
    total = 0.0
    sound = 0
    for noise in noises:
        if noise <= limit:
            total += noise
            sound += 1
    for slot in range(len(noises)):
        if noises[slot] > limit:
            excess[slot] = noises[slot] - total / sound
    return total / sound, excess


@compiled
@borrowing
def _slope_along(found: Array, tone: int, slope: int, excess: Array) -> tuple[float, float, int]:
    """Over the sound slots: how a tone's slope goes with its value, the value's energy, and their number."""
    antennas = len(found) // len(excess)
    along = np.float64(0)
    strength = np.float64(0)
    count = 0
    for slot in range(len(excess)):
        if excess[slot]:
            continue
        count += antennas
        for row in range(np.uint64(slot * antennas), np.uint64((slot + 1) * antennas)):
            real = np.float64(found[row, np.uint64(2 * tone)])
            imaginary = np.float64(found[row, np.uint64(2 * tone + 1)])
            along += real * found[row, np.uint64(2 * slope + 1)] - imaginary * found[row, np.uint64(2 * slope)]
            strength += real * real + imaginary * imaginary
    return float(along), float(strength), count
