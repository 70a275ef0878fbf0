"""A hop as a sum of paths, each with a delay, and the way in which they fade."""

import math
from dataclasses import dataclass

import numpy as np

from risce._arrays import Array, complex_normal, power

# The exponential profile is followed for this many times its RMS, by when it has fallen by 35 dB.
_PROFILE_LENGTH = 8
# Paths lie at most a sample apart and at least this many to one RMS, so that no band can tell them from a continuum.
_PATHS_PER_RMS = 2


@dataclass(frozen=True, eq=False)
class Paths:
    """response(f) = sum over p of gains[p] exp(-2 pi j f delays[p]), with f from the carrier."""

    gains: Array
    """(paths, rows, columns)"""
    delays: Array
    """In seconds: (paths, 1), or (paths, columns) where each user has its own."""

    @property
    def is_flat(self) -> bool:
        return len(self.gains) == 1 and not self.delays.any()

    def at(self, frequencies_hz: Array) -> Array:
        """The response (F, rows, columns)."""
        if self.is_flat:
            return self.gains if len(frequencies_hz) == 1 else self.gains.repeat(len(frequencies_hz), axis=0)
        # (1 or columns, F, paths)
        turns = np.exp(-2j * np.pi * frequencies_hz[:, None] * self.delays.T[:, None, :])
        if len(turns) == 1:
            return np.tensordot(turns[0], self.gains, 1)
        by_column = np.ascontiguousarray(self.gains.transpose(2, 0, 1))
        return (turns @ by_column).transpose(1, 2, 0)

    def scaled(self, factor: Array | float) -> "Paths":
        return Paths(self.gains * factor, self.delays)


def flat_paths(values: Array) -> Paths:
    """One path with no delay, of `values` (rows, columns)."""
    return Paths(values[None], np.zeros((1, 1)))


def exponential_profile(rms: float, sample_rate: float) -> tuple[Array, Array]:
    """Delays (paths, 1) from 0, in seconds, and each one's share of the power (paths, 1, 1)."""
    if not rms:
        return np.zeros((1, 1)), np.ones((1, 1, 1))
    paths_per_rms = max(_PATHS_PER_RMS, math.ceil(rms * sample_rate))
    delays = np.arange(_PROFILE_LENGTH * paths_per_rms + 1) / paths_per_rms
    shares = np.exp(-delays)
    shares /= shares.sum()
    # Sampling the profile and cutting it short both narrow it a little.
    delays *= rms / rms_spread(delays, shares)
    return delays[:, None], shares[:, None, None]


def rms_spread(delays: Array, powers: Array) -> float:
    mean = np.average(delays, weights=powers)
    return float(np.sqrt(np.average((delays - mean) ** 2, weights=powers)))


class Fading:
    """Paths with a fixed part, and a scattered part that forgets itself as exp(-time / coherence_time)."""

    def __init__(self, fixed: Array, spread: Array, scattered: Paths, coherence_time: float | None) -> None:
        self._fixed = fixed
        self._spread = spread
        self._scattered = scattered.gains
        self._coherence_time = coherence_time
        self.delays = scattered.delays

    @property
    def paths(self) -> Paths:
        return Paths(self._fixed + self._spread * self._scattered, self.delays)

    @property
    def mean_powers(self) -> Array:
        """(paths, columns): the mean over the rows and over time."""
        powers = power(self._fixed) + power(self._spread)
        return np.broadcast_to(powers, self._scattered.shape).mean(axis=1)

    def advance(self, seconds: float, rng: np.random.Generator) -> bool:
        """Let time pass, and return whether the paths have changed."""
        if self._coherence_time is None:
            return False
        kept = np.exp(-seconds / self._coherence_time) if self._coherence_time else 0.0
        fresh = complex_normal(rng, *self._scattered.shape)
        self._scattered = kept * self._scattered + np.sqrt(1 - kept**2) * fresh
        return True


def fading_from(start: Paths, coherence_time: float | None, shares: Array | None = None) -> Fading:
    """Given paths, which fade away into Rayleigh ones of the same mean power in each column.

    Each path keeps its own power, or tends to its one of `shares` (paths, 1, 1).
    """
    powers = power(start.gains).mean(axis=1, keepdims=True)
    if shares is not None:
        powers = shares * powers.sum(axis=0)
    spread = np.sqrt(powers)
    scattered = Paths(start.gains / np.where(spread, spread, 1), start.delays)
    return Fading(np.zeros(()), spread, scattered, coherence_time)
