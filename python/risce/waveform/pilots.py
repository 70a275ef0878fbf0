"""The users' pilots: one DFT tone each, sent without pause."""

import numpy as np

from risce._arrays import Array


def tone_bins(users: int, pilot_length: int) -> Array:
    """Each user's frequency, in cycles per `pilot_length` samples.

    The tones alternate around DC within about 60 % of the band, where a radio's filters are flat. Where
    there is room none is the mirror of another, on which I/Q imbalance would put its image.
    """
    rank = np.arange(users) // 2 + 1
    spacing = max(1, int(0.6 * pilot_length) // (users + 1))
    bins = np.where(np.arange(users) % 2, -rank * spacing, rank * spacing - (spacing >= 3))
    if pilot_length == users:
        bins[-1] = 0
    return bins


def pilot_samples(bins: Array, pilot_length: int, first: int, count: int) -> Array:
    """Samples `first` to `first + count` of each tone, (M, count), at unit power."""
    period = np.exp(2j * np.pi * np.outer(bins, np.arange(pilot_length) + first % pilot_length) / pilot_length)
    return np.tile(period.astype(np.complex64), -(-count // pilot_length))[:, :count]
