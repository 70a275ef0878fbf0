"""From a frame's windows to each user's channel in each slot, with the frequency offsets taken out."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled, compiled_in_kernels
from risce.sync.arithmetic import energy, phasor, phasors
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL, Despread, despread, shows_slopes
from risce.sync.oscillators import find_offset
from risce.sync.shapes import SlotMap, Tones

# From a survey's frequencies the fit settles in two or three passes, and in a locked link in one.
_MAX_PASSES = 5
# A tone despread at the wrong frequency leaks into the others. This share of the noise is too little to matter.
HARMLESS_LEAK = 0.03
# With fewer sound repeats than this there is no frequency to fit, and the spoilt ones are used too.
_LEAST_REPEATS = 4
# The samples have 24 bits, so no value is known to better than this share of the signal's power.
_ROUNDING = 1e-13


class Demodulated(NamedTuple):
    """A frame's channels, still with each user's drift in them."""

    z: Array
    """(S, K, M)"""
    start: int
    times: Array
    """(S,): of the windows, from `start`."""
    offsets: Array
    fitted: Despread
    frequencies: Array
    """Those that `fitted` used."""


@compiled
def demodulate(windows: Array, starts: Array, slots: SlotMap, tones: Tones) -> Demodulated:
    """Demodulate `windows` (S, K, T), which begin at the sample numbers `starts`."""
    length = windows.shape[2]
    users = len(tones.pilots)
    offsets = tones.offsets.copy()
    times = (starts - starts[0]).astype(np.float64)
    # Whole pilot periods go first, so that days of samples lose no precision.
    middles = starts % length + (length - 1) / 2
    for _ in range(_MAX_PASSES):
        frequencies = np.concatenate((tones.pilots + offsets, tones.others))
        fitted = despread(windows, frequencies, users)
        if not 0 < fitted.level + fitted.noise < np.inf:
            break
        if _correct_offsets(offsets, fitted, times, middles, length, slots, tones):
            break

    z = np.empty((len(windows), windows.shape[1], users), np.complex64)
    # Each user keeps the phase that it has in the middle of the training.
    middle = 0.0
    for slot in slots.varied:
        middle += times[slot] / len(slots.varied)
    for user in range(users):
        turns = phasors(-1.0, tones.pilots[user] * middles + offsets[user] * (times - middle))
        for slot in range(len(z)):
            turn = np.complex64(turns[slot])
            for antenna in range(z.shape[1]):
                z[slot, antenna, user] = fitted.values[slot, antenna, user] * turn
    return Demodulated(z, starts[0], times, offsets, fitted, frequencies)


@compiled
def _correct_offsets(
    offsets: Array, fitted: Despread, times: Array, middles: Array, length: int, slots: SlotMap, tones: Tones
) -> bool:
    """Move `offsets` to where the repeated slots show them. Returns whether `fitted` was close enough to them."""
    chosen, groups = sound_repeats(slots, fitted.excess)
    chosen_times = times[chosen]
    noise = noise_of(fitted)
    has_slopes = shows_slopes(length, fitted.values.shape[2], len(offsets))
    repeats = np.empty((len(chosen), fitted.values.shape[1]), np.complex128)
    is_settled = True
    for user in range(len(offsets)):
        precision = fitted.precision[user]
        if has_slopes and precision == 0:
            continue
        for index, slot in enumerate(chosen):
            turn = phasor(-tones.pilots[user] * middles[slot])
            for antenna in range(repeats.shape[1]):
                repeats[index, antenna] = fitted.values[slot, antenna, user] * turn
        centre = tones.centres[user]
        guess = offsets[user] + fitted.step[user] if has_slopes else centre
        found = find_offset(repeats, chosen_times, groups, noise, guess, precision, tones.reach)
        found = min(max(found, centre - tones.reach), centre + tones.reach)
        leak = ((found - offsets[user]) * length) ** 2 / 12 * energy(repeats.reshape(-1)) / repeats.size
        if leak > HARMLESS_LEAK * max(noise * length, NEGLIGIBLE_RESIDUAL * fitted.level):
            is_settled = False
        offsets[user] = found
    return is_settled


@compiled_in_kernels
def sound_repeats(slots: SlotMap, excess: Array) -> tuple[Array, Array]:
    """The repeated slots to fit a frequency to, and the group of each."""
    is_sound = excess[slots.repeats] == 0
    if is_sound.sum() < _LEAST_REPEATS:
        is_sound[:] = True
    return slots.repeats[is_sound], slots.groups[is_sound]


@compiled
def noise_of(fitted: Despread) -> float:
    """The noise of one user's value, as far as the windows' spare samples show it."""
    return max(fitted.noise * fitted.noise_gain, _ROUNDING * fitted.level)
