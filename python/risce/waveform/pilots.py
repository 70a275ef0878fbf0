"""Narrowband pilots: one DFT tone for each user, sent without pause."""

from math import ceil

import numpy as np

from risce._arrays import Array

# A radio's filters are flat over about this share of the band.
_FLAT_SHARE = 0.6
# From this spacing, a tone can move one bin off its partner's mirror and still not lie next to DC.
_ROOMY_SPACING = 3


def tone_bins(users: int, pilot_length: int) -> Array:
    """Each user's frequency, in cycles per `pilot_length` samples.

    The tones alternate around DC within about 60 % of the band, where a radio's filters are flat. Where
    there is room none is the mirror of another, on which I/Q imbalance would put its image.
    """
    spacing = max(1, int(_FLAT_SHARE * pilot_length) // (users + 1))
    distances = (np.arange(users) // 2 + 1) * spacing
    off_mirror = 1 if spacing >= _ROOMY_SPACING else 0
    is_below_dc = np.arange(users) % 2 == 1
    bins = np.where(is_below_dc, -distances, distances - off_mirror)
    if pilot_length == users:  # every bin is needed, DC too
        bins[-1] = 0
    return bins


def tone_samples(bins: Array, pilot_length: int) -> Array:
    """(M, T): one pilot of each user, at unit power."""
    return np.exp(2j * np.pi * np.outer(bins, np.arange(pilot_length)) / pilot_length).astype(np.complex64)


def repeated(pilots: Array, first: int, count: int) -> Array:
    """Samples `first` to `first + count` of `pilots` (M, T) that are sent without pause."""
    length = pilots.shape[1]
    return np.tile(np.roll(pilots, -(first % length), axis=1), ceil(count / length))[:, :count]
