"""Separating the users' combs in each window, by least squares at their true frequencies.

A window is D blocks of one comb's period. From block to block a user's waveform repeats but for a turn of its own, so
one D x M matrix separates the users, and an FFT of each one's block gives its tones.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from risce._arrays import Array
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
        period = combs.period
        lowest = (combs.frequencies[:, 0] + offsets)[users]
        mixing = np.exp(1j * np.outer(period * np.arange(combs.spacing), lowest))
        inverse = np.linalg.inv(mixing.conj().T @ mixing + _RIDGE * np.eye(len(users)))
        self.noise_gains: Array = combs.spacing * inverse.diagonal().real
        """(U,): by what factor each user's tones are noisier, since other combs lie close."""
        self._mixing = mixing.astype(np.complex64)
        self._unmixing = (inverse @ mixing.conj().T).astype(np.complex64)
        self._carriers = np.exp(1j * np.outer(lowest, np.arange(period))).astype(np.complex64)
        self._codes = combs.codes[users, None, None].astype(np.complex64)
        self._size = np.float32(np.sqrt(combs.bins.shape[1]))

    def analyse(self, windows: Array) -> Array:
        blocks = windows.reshape(*windows.shape[:2], self.combs.spacing, -1).astype(np.complex64, copy=False)
        own = self._unmixing @ blocks
        own *= self._carriers.conj()
        spectra = scipy.fft.fft(own, norm="forward", overwrite_x=True)
        values = np.empty((len(self.users), *windows.shape[:2], self._codes.shape[-1]), np.complex64)
        for row, steps in enumerate(self.combs.steps[self.users]):
            np.take(spectra[:, :, row], steps, axis=-1, out=values[row])
        values *= self._codes.conj() * self._size
        return values

    def synthesise(self, values: Array) -> Array:
        users, slots, antennas, _ = values.shape
        spectra = np.zeros((slots, antennas, users, self.combs.period), np.complex64)
        coded = values * (self._codes / self._size)
        for row, steps in enumerate(self.combs.steps[self.users]):
            spectra[:, :, row, steps] = coded[row]
        own = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
        own *= self._carriers
        return (self._mixing @ own).reshape(slots, antennas, self.combs.length)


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
        shifts = np.rint(turns * combs.period / (2 * np.pi)).astype(np.int64)
        roots = np.exp(2j * np.pi * np.arange(combs.period) / combs.period).astype(np.complex64)
        self._ramps = roots[shifts[:, :, None, None] * steps[:, None, None] % combs.period]

    def near_part(self, values: Array) -> Array:
        users, slots, antennas, tones = values.shape
        centred = (values * self._ramps.conj()).reshape(users, slots * antennas, tones)
        near = (centred @ self._shapes.conj()) @ self._shapes.swapaxes(1, 2)
        return near.reshape(values.shape) * self._ramps

    def unexplained(self, windows: Array, values: Array | None = None) -> Array:
        """What is left of `windows` (S, any, T), whose `values` may be known already."""
        values = self.separator.analyse(windows) if values is None else values
        return windows - self.separator.synthesise(self.near_part(values))


def neighbour_products(values: Array, steps: Array) -> Array:
    """For `values` (U, ..., L): the sum of each tone times the conjugate of the one below. Its phase is a delay."""
    products = values[..., 1:] * values[..., :-1].conj()
    is_neighbour = (np.diff(steps) == 1).astype(np.complex64)
    sums = products.reshape(len(steps), -1, products.shape[-1]) @ is_neighbour[:, :, None]
    return sums.reshape(values.shape[:-1])


@lru_cache(maxsize=4)
def _near_shapes(combs: Combs) -> Array:
    """(M, L, J): for each user, an orthonormal basis of the channels whose delays are near zero."""
    reach = min(_NEAR_SHARE * combs.period, _MOST_NEAR)
    delays = np.linspace(-reach, reach, int(4 * reach) + 16)
    responses = np.exp(-2j * np.pi * combs.steps[:, :, None] * delays / combs.period)
    shapes, sizes, _ = np.linalg.svd(responses, full_matrices=False)
    count = np.count_nonzero(sizes > _LEAST_SHAPE * sizes[:, :1], axis=1).max()
    return shapes[:, :, :count].astype(np.complex64)
