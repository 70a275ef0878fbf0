"""Finding a burst in a user's samples: first its sync symbols, and then this user's training."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from risce._arrays import Array
from risce.modem.grid import REPEATS, SYNC_SYMBOLS, TRAINING_SYMBOLS, Grid

# Noise alone passes this about once in 10^8 tries. The sturdiest scheme's weakest burst reaches 0.6.
_LEAST_REPETITION = 0.38
# The share of the training's power that must lie in one prefix's span of delays. Noise puts a third there.
_LEAST_TRAINING_MATCH = 0.5
# The sync symbols give the frequency only up to a multiple of `REPEATS` subcarriers. These are tried.
_SHIFTS = np.array([0, -REPEATS, REPEATS])


class Sighting(NamedTuple):
    """Where a burst may begin."""

    start: int
    frequency: float
    """In cycles per sample."""


def sync_reach(grid: Grid) -> int:
    """The samples that `find_sync` must see after the first sign of a burst."""
    return 2 * SYNC_SYMBOLS * grid.symbol_samples


def find_sync(grid: Grid, samples: Array) -> Sighting | None:
    """The first pair of sync symbols whose first sign lies `sync_reach` or more before the end."""
    lag = grid.prefix
    products = _moving_sums(samples[lag:] * samples[:-lag].conj(), grid.size)
    repetition = products[: -grid.symbol_samples] - products[grid.symbol_samples :]
    strength = np.abs(repetition)
    energy = _moving_sums(samples.real**2 + samples.imag**2, SYNC_SYMBOLS * grid.symbol_samples)
    searched = len(samples) - sync_reach(grid)
    is_sign = strength[:searched] > _LEAST_REPETITION * grid.size / grid.symbol_samples * energy[:searched]
    if not is_sign.any():
        return None
    first = int(is_sign.argmax())
    start = first + int(strength[first : first + SYNC_SYMBOLS * grid.symbol_samples].argmax())
    return Sighting(start, float(np.angle(repetition[start])) / (2 * np.pi * lag))


def match_training(grid: Grid, samples: Array, sighting: Sighting, training: Array) -> Sighting | None:
    """The sighting with its whole frequency and its echoes in the middle of the prefix; None if it is not ours."""
    first = sighting.start + SYNC_SYMBOLS * grid.symbol_samples - grid.prefix // 2
    window = samples[first : first + TRAINING_SYMBOLS * grid.symbol_samples]
    spectra = grid.spectra(turned_back(window, sighting.frequency))
    # A shift of `REPEATS` subcarriers turns by a whole cycle in each prefix, so the symbols still add in phase.
    responses = np.zeros((len(_SHIFTS), grid.size), np.complex64)
    responses[:, grid.bins] = (spectra[:, grid.bins + _SHIFTS[:, None]] * training.conj()[:, None]).sum(axis=0)
    profiles = np.abs(scipy.fft.ifft(responses)) ** 2
    shift, strongest = np.unravel_index(profiles.argmax(), profiles.shape)
    delays = strongest + np.arange(-grid.prefix // 2, grid.prefix // 2 + 1)
    echoes = profiles[shift, delays % grid.size]
    if echoes.sum() <= _LEAST_TRAINING_MATCH * profiles[shift].sum():
        return None
    mean_delay = round(float(delays @ echoes / echoes.sum()))
    late = (mean_delay + grid.size // 2) % grid.size - grid.size // 2  # The upper half of the delays are early ones.
    return Sighting(sighting.start + late - grid.prefix, sighting.frequency + _SHIFTS[shift] / grid.size)


def turned_back(samples: Array, frequency: float) -> Array:
    """Without the `frequency`, in cycles per sample. Two short tables of turns cost far less than a long one."""
    side = int(np.sqrt(len(samples))) + 1
    steps = -2j * np.pi * frequency * np.arange(side)
    turns = np.outer(np.exp(side * steps).astype(np.complex64), np.exp(steps).astype(np.complex64))
    return samples * turns.ravel()[: len(samples)]


def _moving_sums(values: Array, length: int) -> Array:
    totals = np.zeros(len(values) + 1, np.result_type(values, np.float64))
    np.cumsum(values, dtype=totals.dtype, out=totals[1:])
    return totals[length:] - totals[:-length]
