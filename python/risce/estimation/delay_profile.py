"""A channel across the band as a few delays, whose powers are learned from the data.

Each row x (L,) of tones is Gaussian, with the covariance C = noise I + sum_d profile[d] e_d e_d^H, where e_d is the
response of the delay d. The profile follows MacKay's fixed-point rule, as the prior over angles does. The mean of the
posterior then takes most of the noise out of a row, and gives the channel at any other frequency.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from risce._arrays import TINY, Array, power

# Shapes that hold less than this share (-120 dB) of any channel's amplitude are left out.
_LEAST_SHAPE = 1e-6
# Rounding limits the fit before a noise of this share of the signal does.
_LEAST_NOISE = 1e-11
# Idle delays keep this share of the least power that one row can detect, so that they can come back.
_DORMANT = 1e-3
# The profile stands once a step would raise a row's log-likelihood by less than about this.
_SETTLED = 0.02
_MAX_ITERATIONS = 25
# A delay is real when its power is this many times what chance gives it.
_CLEAR_OF_CHANCE = 2.5


def delay_responses(frequencies: Array, delays: Array) -> Array:
    """(frequencies, delays), in any units whose product is radians."""
    return np.exp(-1j * np.outer(frequencies, delays))


class DelayGrid:
    """The `delays` (D,) that a channel may have, as tones at `frequencies` (L,) see them.

    They span J <= L shapes, and all that follows works on those. Its cost then grows only as L does.
    """

    def __init__(self, frequencies: Array, delays: Array) -> None:
        self.delays = delays
        shapes, sizes, mixtures = np.linalg.svd(delay_responses(frequencies, delays), full_matrices=False)
        count = np.count_nonzero(sizes > _LEAST_SHAPE * sizes[0])
        self._analysis = shapes[:, :count].conj()
        self.responses: Array = sizes[:count, None] * mixtures[:count]
        """(J, D)"""

    def reduce(self, rows: Array) -> Array:
        """From (..., L) to (..., J)."""
        return rows @ self._analysis


class Interpolation(NamedTuple):
    """The channel at some frequencies, from reduced rows."""

    weights: Array
    """(J, F): multiply the rows by this."""
    noise: Array
    """(F,): how much of the rows' noise it lets through."""
    bias: Array
    """(F,): the power of the channel that it misses."""


class DelayProfile:
    """Learns one set of rows after another, each time from where it stood."""

    def __init__(self, grid: DelayGrid) -> None:
        self.grid = grid
        self.powers: Array = np.zeros(len(grid.delays))
        """0 at the delays that show only noise."""
        self._noise = 0.0
        self._learned = self.powers
        self._energies = power(grid.responses).sum(axis=0)

    def learn(self, rows: Array, noise: float) -> None:
        """From reduced `rows` (count, J), each entry of which has `noise`."""
        responses = self.grid.responses
        self._noise = noise = max(noise, _LEAST_NOISE * power(rows).mean(), TINY**0.5)
        if len(rows) > rows.shape[1]:
            # A factor of their covariance says as much as the rows do, in fewer.
            covariance = rows.conj().T @ rows / len(rows)
            factor = scipy.linalg.cholesky(covariance + _DORMANT * noise * np.eye(len(covariance)), check_finite=False)
        else:
            factor = rows / np.sqrt(len(rows))
        powers = self._learned
        if not powers.any():
            powers = power(factor @ responses.conj()).sum(axis=0) / self._energies**2
        detectable = noise / self._energies
        for _ in range(_MAX_ITERATIONS):
            powers = np.maximum(powers, _DORMANT * detectable)
            whitened = _whiten(responses, powers, noise)
            expected = np.abs(np.einsum("jd,jd->d", responses.conj(), whitened))
            ratios = power(factor @ whitened.conj()).sum(axis=0) / expected
            gain = (powers * expected) @ (ratios - 1) ** 2 / 2
            powers = powers * ratios
            if gain < _SETTLED + 1 / len(rows):
                break
        self._learned = powers
        # Neighbouring delays of the grid share one path's power.
        shared = np.convolve(powers, np.ones(3), "same")
        is_real = shared >= min(_CLEAR_OF_CHANCE * detectable.mean() / np.sqrt(len(rows)), shared.max())
        self.powers = powers * is_real

    def interpolation(self, responses: Array, noise_share: float = 1.0) -> Interpolation:
        """To the frequencies at which the grid's delays have `responses` (F, D).

        If a later step keeps only `noise_share` of the noise, more of the weak delays are worth passing on to it.
        """
        is_real = self.powers > 0
        powers = self.powers[is_real]
        known = self.grid.responses[:, is_real]
        wanted = responses[:, is_real]
        weights = _whiten(known, powers, noise_share * self._noise).conj() @ (wanted * powers).T
        bias = power(weights.T @ known - wanted) @ powers
        return Interpolation(weights, self._noise * power(weights).sum(axis=0), bias)


def _whiten(responses: Array, powers: Array, noise: float) -> Array:
    """C^-1 e_d, (J, D)."""
    covariance = (responses * powers) @ responses.conj().T + noise * np.eye(len(responses))
    return np.linalg.inv(covariance) @ responses
