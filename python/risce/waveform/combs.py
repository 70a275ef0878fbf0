"""Wideband pilots: each user sends a comb of tones, and the users' combs lie between one another.

A comb's tones lie on a grid whose `spacing` divides the pilot's length. Each user's waveform then repeats `spacing`
times in a pilot, but for a turn of its own, and the receiver separates the users with one small matrix and an FFT.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from risce._arrays import Array
from risce._errors import RisceError
from risce.model.states import random_patterns
from risce.settings.receiver import COMB_SHARE, comb_pilot_length

# To reach across the band a comb may leave gaps in its grid, but with more than these it would mistake delays.
_LEAST_FILL = 0.7
# The band that all combs share is widened to at least this share of one comb's own.
_LEAST_BAND = 0.9
# The peaks are lowered by clipping them to this many times the RMS and restoring the spectrum, so many times over.
_CLIP_LEVEL = 1.1
_CLIPPING_ROUNDS = 150
# A radio's filters bring out the peaks between the samples, so those are clipped too.
_OVERSAMPLING = 8
# No peak is more than this many times the RMS (3.9 dB). Clipping gets there unless a comb has only a few tones.
_MOST_PEAK = 1.56


@dataclass(frozen=True, eq=False)
class Combs:
    """The tones of all the users."""

    bins: Array
    """(M, L), rising: each tone's frequency in cycles per `length` samples."""
    length: int
    spacing: int
    """Of each user's grid, in bins."""

    @property
    def period(self) -> int:
        """The samples after which each user's waveform repeats. Delays that far apart look alike."""
        return self.length // self.spacing

    @cached_property
    def steps(self) -> Array:
        """(M, L): each tone's place in its user's grid, from the lowest."""
        return (self.bins - self.bins[:, :1]) // self.spacing

    @cached_property
    def frequencies(self) -> Array:
        """(M, L), in radians per sample."""
        return 2 * np.pi * self.bins / self.length

    @cached_property
    def codes(self) -> Array:
        """(M, L): each tone's phase at sample 0, as a unit coefficient. They keep the peaks low and name the user."""
        codes = random_patterns("pilots", 0, len(self.bins), self.bins.shape[1], None)
        for _ in range(_CLIPPING_ROUNDS):
            samples = _envelopes(self.steps, codes)
            samples *= _CLIP_LEVEL / np.maximum(np.abs(samples), _CLIP_LEVEL)
            codes = np.exp(1j * np.angle(np.take_along_axis(scipy.fft.fft(samples), self.steps, axis=1)))
        return codes

    @cached_property
    def samples(self) -> Array:
        """(M, T): one pilot of each user, at unit power."""
        users, tones = self.bins.shape
        spectrum = np.zeros((users, self.length), complex)
        spectrum[np.arange(users)[:, None], self.bins] = self.codes / np.sqrt(tones)
        return scipy.fft.ifft(spectrum, norm="forward").astype(np.complex64)

    @property
    def edge(self) -> float:
        """In bins. Every comb covers the band from -edge to edge, unless it has only a few tones."""
        shared = min(-self.bins[:, 0].max(), self.bins[:, -1].min())
        typical = min(np.ptp(self.bins, axis=1).mean() / 2, -self.bins.min(), self.bins.max())
        return float(max(shared, _LEAST_BAND * typical))


@lru_cache(maxsize=8)
def make_combs(users: int, tones: int, length: int) -> Combs:
    """Combs that lie off DC, and that are not the mirror of themselves, so that swapped I and Q shows."""
    for spacing in _spacings(users, tones, length):
        for bins in _placements(users, tones, length // spacing, spacing):
            if _is_usable(combs := Combs(bins, length, spacing)):
                return combs
    raise RisceError(
        f"training.tones = {tones}: a comb of so many for each of {users} users does not fit in "
        f"training.pilot_length = {length}; lower training.tones, or leave pilot_length out to get "
        f"{comb_pilot_length(users, tones)}"
    )


def _is_usable(combs: Combs) -> bool:
    bins = combs.bins
    is_in_band = bins.all() and combs.edge > 0 and 2 * np.abs(bins).max() < combs.length
    if not is_in_band or set(bins.ravel()) == set(-bins.ravel()):
        return False
    return bool(np.abs(_envelopes(combs.steps, combs.codes)).max() < _MOST_PEAK)


def _envelopes(steps: Array, codes: Array) -> Array:
    """One period of each user's waveform at unit power, finely sampled, and moved down to begin at DC."""
    size = scipy.fft.next_fast_len(_OVERSAMPLING * int(steps.max() + 1))
    spectrum = np.zeros((len(steps), size), complex)
    np.put_along_axis(spectrum, steps, codes / np.sqrt(steps.shape[1]), axis=1)
    return scipy.fft.ifft(spectrum, norm="forward")


def _spacings(users: int, tones: int, length: int) -> list[int]:
    """The widest that keeps to the flat part of the band comes first, and those that go beyond that part last."""
    possible = [spacing for spacing in range(users, length // (tones + 1) + 1) if length % spacing == 0]
    roomy = [spacing for spacing in possible if tones * spacing <= COMB_SHARE * length]
    return roomy[::-1] + possible[len(roomy) :]


def _placements(users: int, tones: int, period: int, spacing: int) -> Iterator[Array]:
    """Bins (M, L) that are centred on DC, and then ones that are a little off centre."""
    span = max(min(int(COMB_SHARE * period), int(tones / _LEAST_FILL)), tones)
    steps = (2 * np.arange(tones) * (span - 1) + tones - 1) // (2 * (tones - 1))
    residues = np.arange(users)
    if spacing > users:
        residues = ((2 * residues + 1) * spacing + users) // (2 * users)
    lowest = residues - spacing * ((2 * residues + spacing * span) // (2 * spacing))
    first_user = spacing * (np.arange(users) == 0)
    # Moving all the combs alike would make swapped I and Q look like a frequency offset, which only one user must risk.
    for move in (0, 1 if users == 1 and spacing > 2 else 0, first_user, -first_user):
        bins = (lowest + move)[:, None] + spacing * steps
        # The one comb that may run through DC steps over it.
        yield bins + spacing * ((bins == 0).any(axis=1, keepdims=True) & (bins >= 0))
