"""A channel across the band as a few delays, whose powers are learned from the data.

Each row x (L,) of tones is Gaussian, with the covariance C = noise I + sum_d profile[d] e_d e_d^H, where e_d is the
response of the delay d. The profile follows MacKay's fixed-point rule, as the prior over angles does. The mean of the
posterior then takes most of the noise out of a row, and gives the channel at any other frequency.
"""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array, power

# Shapes that hold less than this share (-120 dB) of any channel's amplitude are left out.
_LEAST_SHAPE = 1e-6
# Rounding limits the fit before a noise of this share of the signal does.
_LEAST_NOISE = 1e-12
# This share of the noise keeps the rows' own covariance positive.
_RIDGE = 1e-3
# A faint delay moves as if it had this share of the power that the others leave in doubt. Neighbours that all moved by
# the whole would overshoot.
_FAINT = 0.3
# No step takes more than this share off a power, so a delay that is needed after all can come back.
_MOST_FALL = 0.99
# The profile stands once a step would raise a row's log-likelihood by less than about this.
_SETTLED = 0.02
_MAX_ITERATIONS = 25
# A delay is real when its power is this many times what chance gives it.
_CLEAR_OF_CHANCE = 3.5
# A profile is kept for up to so many sets of rows, while they surprise it by less than so many standard deviations and
# their noise stays within this share.
_MOST_USES = 32
_SURPRISE_DEVIATIONS = 3
_SAME_NOISE = 0.05
# A shift this small, in radians a sample, turns a delay of ten samples by -80 dB.
_SAME_SHIFT = 1e-5


def delay_responses(frequencies: Array, delays: Array) -> Array:
    """(frequencies, delays), in radians a sample and in samples."""
    return np.exp(-1j * np.outer(frequencies, delays))


class DelayGrid:
    """The `delays` (D,) that a channel may have, as tones at `frequencies` (L,) see them.

    They span J <= L shapes, and all that follows works on those. Its cost then grows only as L does.
    """

    def __init__(self, frequencies: Array, delays: Array) -> None:
        self.delays = delays
        self.responses: Array = delay_responses(frequencies, delays)
        """(J, D)"""
        shapes, sizes, mixtures = np.linalg.svd(self.responses, full_matrices=False)
        count = np.count_nonzero(sizes > _LEAST_SHAPE * sizes[0])
        # Where there are as many shapes as tones, the tones themselves serve.
        self._analysis: Array | None = None
        if count < len(frequencies):
            self._analysis = shapes[:, :count].conj().astype(np.complex64)
            self.responses = sizes[:count, None] * mixtures[:count]

    def reduce(self, rows: Array) -> Array:
        """From (..., L) to (..., J)."""
        return rows if self._analysis is None else rows @ self._analysis


class Interpolation(NamedTuple):
    """The channel at some frequencies, from reduced rows."""

    weights: Array
    """(J, F): multiply the rows by this."""
    noise: Array
    """(F,): how much of the rows' noise it lets through."""
    bias: Array
    """(F,): the power of the channel that it misses."""


class DelayProfile:
    """Interpolates one set of rows after another, and learns from them whenever its profile no longer fits."""

    def __init__(self, grid: DelayGrid, frequencies: Array) -> None:
        """The channel is wanted at `frequencies` (F,), in the units of the grid's."""
        self.grid = grid
        self.powers: Array = np.zeros(len(grid.delays))
        """0 at the delays that show only noise."""
        self._wanted = delay_responses(frequencies, grid.delays)
        self._learned = self.powers
        self._noise = 0.0
        self._whitener: Array | None = None
        self._uses = 0
        self._interpolation: Interpolation | None = None
        self._aim = 0.0, 0.0

    def follow(self, rows: Array, noise: float) -> None:
        """Take in reduced `rows` (count, J), each entry of which has `noise`."""
        self._uses += 1
        if self._whitener is not None and self._uses < _MOST_USES:
            whitened = rows @ self._whitener
            surprise = np.vdot(whitened, whitened).real / rows.size - 1
            is_as_noisy = abs(noise - self._noise) <= _SAME_NOISE * self._noise
            if is_as_noisy and surprise < _SURPRISE_DEVIATIONS / np.sqrt(rows.size):
                return
        self._learn(rows.astype(complex), noise)
        self._uses = 0
        self._interpolation = None

    def _learn(self, rows: Array, noise: float) -> None:
        responses = self.grid.responses
        noise = max(noise, _LEAST_NOISE * power(rows).mean(), TINY**0.5)
        self._noise = noise
        factor = rows / np.sqrt(len(rows))
        if len(rows) > rows.shape[1]:
            # A factor of their covariance says as much as the rows do, in fewer.
            factor = np.linalg.cholesky(factor.T @ factor.conj() + _RIDGE * noise * np.eye(rows.shape[1])).T
        energies = power(responses).sum(axis=0)
        detectable = noise / energies
        powers = self._learned
        if not powers.any():
            powers = power(factor @ responses.conj()).sum(axis=0) / energies**2
        for _ in range(_MAX_ITERATIONS):
            whitened = np.linalg.inv(_covariance(responses, powers, noise)) @ responses
            expected = np.abs(np.einsum("jd,jd->d", responses.conj(), whitened))
            surprises = power(factor @ whitened.conj()).sum(axis=0) / expected - 1
            # MacKay's rule moves a power in proportion to itself, and so would take for ever over the faint ones.
            steps = np.maximum(np.maximum(powers, _FAINT / expected) * surprises, -_MOST_FALL * powers)
            powers = powers + steps
            likelihood_gain = (steps * expected) @ surprises / 2
            if likelihood_gain < _SETTLED + 1 / len(rows):
                break
        self._learned = powers
        # Neighbouring delays of the grid share one path's power.
        shared = np.convolve(powers, np.ones(3), "same")
        is_real = shared >= min(_CLEAR_OF_CHANCE * detectable.mean() / np.sqrt(len(rows)), shared.max())
        self.powers = powers * is_real
        lower = np.linalg.cholesky(_covariance(responses, self.powers, noise))
        self._whitener = np.linalg.inv(lower).T.astype(np.complex64)

    def interpolation(self, shift: float, noise_share: float = 1.0) -> Interpolation:
        """For rows whose tones all lie `shift` above the grid's frequencies.

        If a later step keeps only `noise_share` of the noise, more of the weak delays are worth passing on to it.
        """
        earlier_shift, earlier_share = self._aim
        if self._interpolation and noise_share == earlier_share and abs(shift - earlier_shift) < _SAME_SHIFT:
            return self._interpolation
        is_real = self.powers > 0
        powers = self.powers[is_real]
        known = self.grid.responses[:, is_real]
        wanted = self._wanted[:, is_real] * np.exp(1j * shift * self.grid.delays[is_real])
        whitened = np.linalg.solve(_covariance(known, powers, noise_share * self._noise), known)
        weights = whitened.conj() @ (wanted * powers).T
        bias = power(weights.T @ known - wanted) @ powers
        self._aim = shift, noise_share
        self._interpolation = Interpolation(
            weights.astype(np.complex64), self._noise * power(weights).sum(axis=0), bias
        )
        return self._interpolation


def _covariance(responses: Array, powers: Array, noise: float) -> Array:
    return (responses * powers) @ responses.conj().T + noise * np.eye(len(responses))
