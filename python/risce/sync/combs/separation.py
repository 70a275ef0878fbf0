"""Separating the users' combs in each window, by least squares at their true frequencies.

A window is D blocks of one comb's period. From block to block a user's waveform repeats but for a turn of its own, so
one D x M matrix separates the users, and an FFT of each one's block gives its tones.
"""

from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from risce._arrays import Array
from risce.sync.combs.kernels import delayed, mix, neighbour_sums, packed, pick_tones, place_tones, unmix
from risce.waveform.combs import Combs

# Keeps the fit solvable when two combs coincide, and is far below the rounding of the samples.
_RIDGE = 1e-9
# A channel is taken to lie within this share of the comb's period, and so many samples, of its mean delay.
_NEAR_SHARE = 1 / 6
_MOST_NEAR = 48
# Shapes that hold less than this share (-80 dB) of such a channel's amplitude are left out.
_LEAST_SHAPE = 1e-4


class Separator:
    """Between windows (S, K, T) and the tones (U, S, K, L) of the `users` that are heard, at their `offsets` (M,).

    A tone's value is its user's channel, times the phase that the tone has gained by the start of the window.
    """

    def __init__(self, combs: Combs, offsets: Array, users: Array) -> None:
        self.combs = combs
        self.users = users
        lowest = (combs.frequencies[:, 0] + offsets)[users]
        self._mixing = np.exp(1j * combs.period * lowest[:, None] * np.arange(combs.spacing))
        self._inverse = np.linalg.inv(self._mixing.conj() @ self._mixing.T + _RIDGE * np.eye(len(users)))
        self.noise_gains: Array = combs.spacing * self._inverse.diagonal().real
        """(U,): by what factor each user's tones are noisier, since other combs lie close."""
        self._lowest = lowest
        self._steps = combs.steps[users]

    @cached_property
    def _carriers(self) -> Array:
        """(U, 1, P): each user's lowest tone over one block."""
        return np.exp(1j * self._lowest[:, None, None] * np.arange(self.combs.period))

    def analyse(self, windows: Array) -> Array:
        combs = self.combs
        blocks = packed(windows).reshape(-1, combs.spacing, combs.period)
        unmixing = self._inverse @ self._mixing.conj()
        own = unmix(blocks, packed(unmixing[:, :, None] * self._carriers.conj()))
        spectra = scipy.fft.fft(own, overwrite_x=True)
        tones = self._steps.shape[1]
        factors = combs.codes[self.users].conj() * (np.sqrt(tones) / combs.period)
        values = pick_tones(spectra, self._steps, packed(factors))
        return values.reshape(len(self.users), *windows.shape[:2], tones)

    def synthesise(self, values: Array) -> Array:
        combs = self.combs
        users, slots, antennas, tones = values.shape
        rows = packed(values).reshape(users, slots * antennas, tones)
        factors = combs.codes[self.users] / np.sqrt(tones)
        spectra = place_tones(rows, self._steps, packed(factors), combs.period)
        own = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
        blocks = mix(own, packed(self._mixing[:, :, None] * self._carriers))
        return blocks.reshape(slots, antennas, combs.length)


class SignalSpace:
    """All that the users could put in each of some windows, through channels that are near their mean delays.

    Combs can fill nearly every bin, so it is in delay that bursts, spurs and the receiver's own faults stand apart.
    """

    def __init__(self, separator: Separator, values: Array) -> None:
        """`values` are the windows' tones, and show each user's delay in each window."""
        self.separator = separator
        combs = separator.combs
        steps = combs.steps[separator.users]
        self._shapes = _near_shapes(combs)[separator.users]
        self.spare = combs.length - len(steps) * self._shapes.shape[2]
        """The dimensions of a window that lie outside."""
        turns = np.angle(neighbour_products(values, steps).sum(axis=2))
        self._frequencies = 2 * np.pi * steps / combs.period
        self._leads = np.rint(turns.astype(float) * combs.period / (2 * np.pi))

    def near_part(self, values: Array) -> Array:
        users, slots, antennas, tones = values.shape
        centred = delayed(packed(values), self._frequencies, self._leads).reshape(users, slots * antennas, tones)
        near = (centred @ self._shapes.conj()) @ self._shapes.swapaxes(1, 2)
        return delayed(near.reshape(values.shape), self._frequencies, -self._leads)

    def unexplained(self, windows: Array, values: Array | None = None) -> Array:
        """What is left of `windows` (S, any, T), whose `values` may be known already."""
        values = self.separator.analyse(windows) if values is None else values
        return windows - self.separator.synthesise(self.near_part(values))


def neighbour_products(values: Array, steps: Array) -> Array:
    """For `values` (U, ..., L): the sum of each tone times the conjugate of the one below. Its phase is a delay."""
    is_neighbour = steps[:, 1:] - steps[:, :-1] == 1
    rows = packed(values).reshape(len(steps), -1, steps.shape[1])
    return neighbour_sums(rows, is_neighbour.astype(np.float32)).reshape(values.shape[:-1])


@lru_cache(maxsize=4)
def _near_shapes(combs: Combs) -> Array:
    """(M, L, J): for each user, an orthonormal basis of the channels whose delays are near zero."""
    reach = min(_NEAR_SHARE * combs.period, _MOST_NEAR)
    delays = np.linspace(-reach, reach, int(4 * reach) + 16)
    responses = np.exp(-2j * np.pi * combs.steps[:, :, None] * delays / combs.period)
    shapes, sizes, _ = np.linalg.svd(responses, full_matrices=False)
    count = np.count_nonzero(sizes > _LEAST_SHAPE * sizes[:, :1], axis=1).max()
    return shapes[:, :, :count].astype(np.complex64)
