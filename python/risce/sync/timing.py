"""Whether the sync slots are where they should be, and when the surface really switches."""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import borrowing, compiled
from risce.sync.arithmetic import as_real, energy, phasor, user_variances
from risce.sync.despreading import Despread
from risce.sync.shapes import SYNC_MINUS, SYNC_PLUS, Grid, SlotMap

# Slots that vary by less than this share of their power vary by rounding alone.
_ROUNDING = 1e-11
# Where the tones happen to cancel, a sample says nothing about the switch. This share of the mean step guards that.
_LEAST_STEP = 0.02
# A sample that is this far from both signals and from any mix of them belongs to the switch itself.
_ASTRAY_NOISE = 4
_ASTRAY_STEP = 0.15


class Lateness(NamedTuple):
    """How many samples later than intended the windows begin after the switches."""

    samples: float
    deviation: float


@compiled
def lateness(
    samples: Array, starts: Array, grid: Grid, fitted: Despread, frequencies: Array, switches: Array
) -> Lateness:
    """Measure the switches into the slots `switches`, where `fitted` holds the windows at `starts` of samples (K, n).

    Between two windows each sample lies somewhere from the earlier slot's signal (-1/2) to the later one's (+1/2).
    Adding those positions up locates the step, whatever its shape.
    """
    length = grid.length
    margin = (length + 7) // 8  # The search goes an eighth of a window beyond each end of the guard.
    span = max(int(grid.slot_period + 0.5) - length, 0) + 2 * margin
    is_sound = (fitted.excess[switches] == 0) & (fitted.excess[switches - 1] == 0)
    # When most are spoilt, it is the switches themselves that lie in the windows.
    chosen = switches[is_sound] if 2 * is_sound.sum() > len(switches) else switches
    if not len(chosen):
        return Lateness(0.0, np.inf)
    steps, middles = _signals_around(chosen, starts, fitted.values, frequencies, margin - span - (length - 1) / 2, span)
    along = np.zeros(span, np.float32)
    size = np.zeros(span, np.float32)
    astray = np.zeros(span, np.float32)
    for row in range(len(steps)):
        switch, antenna = divmod(row, len(samples))
        first = starts[chosen[switch]] + margin - span
        for index in range(span):
            step = steps[row, index]
            seen = samples[np.uint64(antenna), np.uint64(first + index)] - middles[row, index]
            along[index] += step.real * seen.real + step.imag * seen.imag
            size[index] += step.real * step.real + step.imag * step.imag
            astray[index] += seen.real * seen.real + seen.imag * seen.imag
    mean_size = size.sum() / span
    if not mean_size > 0:
        return Lateness(0.0, np.inf)
    total = _sum_of_positions(along, size, astray, _LEAST_STEP * mean_size)
    deviation = np.sqrt(span * fitted.noise * length / (2 * mean_size))
    return Lateness(span / 2 - margin + total - grid.lead, deviation)


@compiled
def _signals_around(
    switches: Array, starts: Array, values: Array, frequencies: Array, first: float, span: int
) -> tuple[Array, Array]:
    """For each switch and antenna, the later slot's signal less the earlier one's, and their mean.

    Both have `span` samples, from `first` after the middle of the later window.
    """
    _, antennas, tones = values.shape
    shapes = np.empty((tones, span), np.complex128)
    for tone in range(tones):
        turn = phasor(frequencies[tone])
        value = phasor(frequencies[tone] * first)
        for index in range(span):
            shapes[tone, index] = value
            value *= turn
    rows = len(switches) * antennas
    amplitudes = np.empty((2 * rows, tones), np.complex64)
    for switch, slot in enumerate(switches):
        for tone in range(tones):
            onwards = phasor(frequencies[tone] * (starts[slot] - starts[slot - 1]))
            for antenna in range(antennas):
                earlier = values[slot - 1, antenna, tone] * onwards
                later = values[slot, antenna, tone]
                amplitudes[switch * antennas + antenna, tone] = later - earlier
                amplitudes[rows + switch * antennas + antenna, tone] = (later + earlier) / 2
    signals = (amplitudes.view(np.float32) @ as_real(shapes)).view(np.complex64)
    return signals[:rows], signals[rows:]


@compiled
@borrowing
def _sum_of_positions(along: Array, size: Array, astray: Array, least_size: float) -> float:
    noise = np.inf
    for index in range(len(along)):
        position = min(max(along[index] / max(size[index], least_size), -0.5), 0.5)
        astray[index] -= position * (2 * along[index] - position * size[index])
        along[index] = position
        noise = min(noise, astray[index])
    total = 0.0
    for index in range(len(along)):
        if astray[index] <= _ASTRAY_NOISE * abs(noise) + _ASTRAY_STEP * size[index]:
            total += along[index]
    return total


@compiled
def sync_switches(slots: SlotMap) -> Array:
    """The sync slots whose sign differs from the one before."""
    switches = np.empty(slots.sync_slots, np.int64)
    count = 0
    for slot in range(1, slots.sync_slots):
        if slots.groups[slot] != slots.groups[slot - 1]:
            switches[count] = slot
            count += 1
    return switches[:count]


@compiled
def sync_match(z: Array, slots: SlotMap, excess: Array) -> float:
    """The share of the sound sync slots' variation in z (S, K, M) that goes with their sequence."""
    if not slots.sync_slots:
        return 1.0
    sound = np.flatnonzero(excess[: slots.sync_slots] == 0)
    plus = sound[slots.groups[sound] == SYNC_PLUS]
    minus = sound[slots.groups[sound] == SYNC_MINUS]
    # So few slots would match by chance.
    if 2 * len(sound) < slots.sync_slots or not len(plus) or not len(minus):
        return 0.0
    within = user_variances(z, plus).sum() * (len(plus) - 1) + user_variances(z, minus).sum() * (len(minus) - 1)
    overall = user_variances(z, sound).sum() * (len(sound) - 1)
    if overall > _ROUNDING * energy(z[: slots.sync_slots].reshape(-1)) + TINY:
        return 1 - within / overall
    return 0.0
