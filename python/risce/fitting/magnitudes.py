"""The channel behind readings of its magnitude alone: |direct + phi @ cascade|.

A reading fixes the channel only along its own phase, which is not known. So each is linearised about the posterior:
it counts for much where the model already knows that phase, and for little where it does not. Repeating this is
iterated posterior linearisation, and from a random start its first rounds find the strongest mode.
"""

import numpy as np
import scipy.linalg

from risce._arrays import TINY, Array, complex_normal, power
from risce.fitting.direction_prior import OVERSAMPLING, DirectionPrior
from risce.fitting.gaussian import Posterior

NEPERS_A_DB = np.log(10) / 20
LARGEST_DB = 1000
"""No meter reads beyond this, and the fourth power of such a magnitude still fits a float."""
WEAKEST_SHARE = 0.02
"""This share of the readings, the weakest, show how high the meter's floor can be."""
# The common phase is held to within this share of the typical magnitude.
_PIN = 0.01
# The noise that is assumed until the readings show theirs: in dB, and as a share of the typical magnitude.
_FIRST_NOISE_DB = 0.3
_FIRST_MISFIT = 0.03
# Neither falls below this, so that exact readings keep a finite weight.
_LEAST_NOISE = 1e-4
# The surface's power is at first taken as this many times the magnitudes' variance, and at least this share of all.
_SURFACE_OVER_SPREAD = 4
_LEAST_SURFACE = 1e-4
# The start is this share of a draw from the prior, which is enough to break the symmetries.
_START = 0.3
# Each round goes this share of the way, since a full step can overshoot where a phase is in doubt.
_DAMPING = 0.7
# A reading that the others miss by more than so many standard deviations is wild, and counts for ever less.
WILD = 3.5
# Its weight falls as this power of its distance, down to a share that still keeps every division finite.
_DISTRUST_EXPONENT = 6
_NO_TRUST = 1e-9
# The median magnitude of a Gaussian value, in standard deviations.
_MEDIAN_DEVIATION = 0.675
# The gain may drift as so many half waves across the readings, of about this many dB at first.
_DRIFT_WAVES = 8
_FIRST_DRIFT_DB = 0.5
# A drift must explain this many times what chance would.
_DRIFT_EVIDENCE = 2
# Every direction is weighed against every reading, which beyond so many elements takes too long.
_MOST_ELEMENTS_FOR_DIRECTIONS = 1024
# Beside the strongest paths, at least this share of the power is taken to be diffuse.
_LEAST_FLOOR = 0.02


class MagnitudeFit:
    """The posterior of the channel, in units that make `typical` 1. The direct path is one more element, the last."""

    def __init__(self, shape: tuple[int, int], variance: float, first: Array, rng: np.random.Generator) -> None:
        """`first` are some magnitudes under patterns in which each element's coefficient has this `variance`."""
        elements = shape[0] * shape[1]
        self.typical = float(np.sqrt(np.mean(first**2)))
        # A direct path that outweighs the surface leaves the readings close together.
        through_surface = float(np.clip(_SURFACE_OVER_SPREAD * np.var(first / self.typical), _LEAST_SURFACE, 1))
        self._prior = DirectionPrior(shape, OVERSAMPLING)
        self._first_floor = through_surface / (elements * variance)
        self._prior.floor = self._first_floor
        # The Cholesky factor of the prior's covariance. Until directions are learned it is only the diagonal.
        self._factor: Array = np.sqrt(self._prior.floor) * np.ones(elements)
        self._next_factor = self._factor
        self.channel: Array = _START * self._coloured(complex_normal(rng, elements + 1))
        self.channel[-1] = np.sqrt(1 - through_surface / 2)
        self.floor = 0.0
        """The meter's own power, which is in every reading."""
        self.drift: Array = np.zeros(_DRIFT_WAVES)
        self._drift_size = _FIRST_DRIFT_DB * NEPERS_A_DB
        self._relative_noise = _FIRST_NOISE_DB * NEPERS_A_DB
        self._misfit = _FIRST_MISFIT
        self._posterior: Posterior | None = None
        self._trust: Array = np.zeros(0)
        self.misses: Array = np.zeros(0)
        """By how much the other readings miss each one."""
        self.deviations = self.misses
        """The same in standard deviations."""

    def _coloured(self, white: Array) -> Array:
        """From weights of unit variance to the channel."""
        cascade = self._factor * white[:-1] if self._factor.ndim == 1 else self._factor @ white[:-1]
        return np.append(cascade, white[-1])

    def _white(self) -> Array:
        """The weights that `_coloured` turns into the present channel."""
        if self._factor.ndim == 1:
            return np.append(self.channel[:-1] / self._factor, self.channel[-1])
        return np.append(scipy.linalg.solve_triangular(self._factor, self.channel[:-1], lower=True), self.channel[-1])

    def _features(self, phi: Array) -> Array:
        """(P, N + 1), for which the fields are `features @ white`."""
        through = phi * self._factor if self._factor.ndim == 1 else phi @ self._factor
        return np.column_stack([through, np.ones(len(phi))])

    def _rows(self, features: Array, extras: Array | None = None) -> Array:
        """The real rows that give Re(features @ white), for weights of unit variance in each part."""
        extras = np.zeros((len(features), _DRIFT_WAVES + 1)) if extras is None else extras
        return np.hstack([np.ascontiguousarray(features.conj() * np.sqrt(1 / 2)).view(float), extras])

    def fields(self, phi: Array) -> Array:
        return phi @ self.channel[:-1] + self.channel[-1]

    def doubts(self, phi: Array) -> Array:
        """The variance of each pattern's field across its own phase."""
        features = self._features(phi) * (1j * np.exp(-1j * np.angle(self.fields(phi))))[:, None]
        if self._posterior is None:
            return power(features).sum(axis=1) / 2
        return self._posterior.variances(self._rows(features))

    def magnitudes(self, phi: Array, doubts: Array) -> Array:
        """The expected readings, without drift."""
        known = power(self.fields(phi))
        # Where the field is not known at all, this is the mean of a Rayleigh magnitude.
        from_doubt = doubts * (1 + (np.pi / 2 - 1) * doubts / (doubts + known + TINY))
        return np.sqrt(known + from_doubt + self.floor + TINY)

    def gains(self, times: Array) -> Array:
        """The drift at `times`, which run from 0 to 1."""
        return np.exp(_waves(times) @ self.drift)

    def draw(self, rng: np.random.Generator) -> Array:
        """A channel's difference from `channel`, drawn from the posterior."""
        if self._posterior is None:
            return self._coloured(complex_normal(rng, len(self.channel)))
        parts = self._posterior.deviation(rng)[: 2 * len(self.channel)]
        return self._coloured(np.sqrt(1 / 2) * parts.view(complex))

    def distrust(self, is_suspect: Array) -> None:
        """Leave these readings out until the others have been fitted and can speak for them."""
        self._trust = np.where(is_suspect, _NO_TRUST, 1.0)

    def improve(self, phi: Array, magnitudes: Array, times: Array, learns: bool) -> float:
        """One round on all the readings so far. Returns how far it has moved them, in units of their noise.

        A round that `learns` also weighs the noise, the outliers and the prior.
        """
        seen = magnitudes / self.typical
        trust = np.append(self._trust, np.ones(len(seen) - len(self._trust)))
        fields = self.fields(phi)
        doubts = self.doubts(phi)
        # No reading shows the common phase, so it is pinned to that of the strongest field.
        anchor = int(np.argmax(trust * (seen if self._posterior is None else np.abs(fields))))
        doubts[anchor] = 0
        gains = self.gains(times)
        expected = self.magnitudes(phi, doubts)
        self._factor = self._next_factor
        sizes = np.maximum(seen, expected)
        noises = (self._relative_noise * sizes) ** 2 + self._misfit**2
        # The variance of what no straight line gives, between its values for a known field and for a Rayleigh one.
        unexplained = doubts**2 / (2 * power(fields) + doubts / (2 - np.pi / 2) + TINY)
        weights = np.sqrt(trust / (noises + unexplained))

        slopes = weights * gains * fields.conj() / expected
        floor_size = np.quantile(seen, WEAKEST_SHARE) ** 2 / 2
        drifts = (weights * gains * expected * self._drift_size)[:, None] * _waves(times)
        extras = np.column_stack([drifts, weights * gains * floor_size / (2 * expected)])
        features = self._features(phi)
        pin = self._rows(features[[anchor]] * 1j * np.exp(-1j * np.angle(fields[anchor])) / _PIN)
        rows = self._rows(features * slopes[:, None], extras)
        now = self._unknowns(floor_size)
        targets = weights * (seen - gains * expected) + rows @ now
        posterior = Posterior(rows, targets, pin)
        self._posterior = posterior

        moved = now + _DAMPING * (posterior.mean - now)
        self._set_unknowns(moved, floor_size)
        if learns:
            spare = np.maximum(posterior.precisions(), _NO_TRUST)
            self._learn_noise(posterior.surprises / weights, spare, noises + unexplained, sizes, trust)
            if len(seen) > len(self.channel):
                self._learn_drift(posterior, drifts)
            self._learn_prior(posterior, phi * slopes[:, None])
        return float(np.sqrt(np.mean((rows @ (moved - now)) ** 2)))

    def _unknowns(self, floor_size: float) -> Array:
        """The channel, the drift and the floor as `Posterior` has them: real, and of unit variance beforehand."""
        channel = np.sqrt(2) * self._white().view(float)
        return np.concatenate([channel, self.drift / self._drift_size, [self.floor / floor_size]])

    def _set_unknowns(self, unknowns: Array, floor_size: float) -> None:
        first_wave = 2 * len(self.channel)
        self.channel = self._coloured(np.sqrt(1 / 2) * unknowns[:first_wave].view(complex))
        self.drift = self._drift_size * unknowns[first_wave:-1]
        self.floor = max(floor_size * unknowns[-1], 0)

    def _learn_noise(self, residuals: Array, spare: Array, variances: Array, sizes: Array, trust: Array) -> None:
        """A residual has the `spare` share of its noise in it, and is that share of the error without its reading."""
        others = variances / trust * (1 / spare - 1)
        self.misses = residuals / spare
        self.deviations = self.misses / np.sqrt(variances + others)
        # Most readings are sound, so if the typical one seems wild, it is the noise that has been set too low.
        self.deviations /= max(np.median(np.abs(self.deviations)) / _MEDIAN_DEVIATION, 1)
        self._trust = np.minimum(WILD / (np.abs(self.deviations) + TINY), 1) ** _DISTRUST_EXPONENT + _NO_TRUST
        if len(residuals) <= len(self.channel):
            return
        shown = trust * residuals**2 / variances

        def step(shares: Array) -> float:
            # One reading's worth of belief in the figure so far keeps it still while nothing is spare.
            return float(np.sqrt(((shares * shown).sum() + 1) / ((shares * spare).sum() + 1)))

        relative = step((self._relative_noise * sizes) ** 2 / variances)
        self._misfit = max(self._misfit * step(self._misfit**2 / variances), _LEAST_NOISE)
        self._relative_noise = max(self._relative_noise * relative, _LEAST_NOISE)

    def _learn_drift(self, posterior: Posterior, drifts: Array) -> None:
        found = ((posterior.surprises @ drifts) ** 2).sum()
        expected = posterior.precisions(drifts).sum()
        ratio = found / (_DRIFT_EVIDENCE * expected + TINY)
        self._drift_size = float(np.clip(self._drift_size * np.sqrt(ratio), _LEAST_NOISE, 1))

    def _learn_prior(self, posterior: Posterior, sensing: Array) -> None:
        """`sensing` (readings, N) @ cascade gives the weighted readings' change, as its real part."""
        prior = self._prior
        if sensing.shape[1] > _MOST_ELEMENTS_FOR_DIRECTIONS:
            return

        def evidence(columns: Array) -> tuple[Array, Array]:
            """What the readings show along each column, and what the prior expects, as means of I and Q."""
            parts = np.ascontiguousarray(columns).view(float)
            found = (posterior.surprises @ parts) ** 2
            expected = posterior.precisions(parts)
            return found.reshape(-1, 2).mean(axis=1), expected.reshape(-1, 2).mean(axis=1)

        found, expected = evidence(sensing)
        prior.learn(*evidence(prior.angles.transform(sensing.conj())))
        step = (prior.floor * found.sum() + 1) / (prior.floor * expected.sum() + 1)
        # Until the readings outnumber the unknowns, a doubtful phase would pass for a weak surface.
        is_determined = len(sensing) > 2 * len(self.channel)
        floor = prior.floor * step if is_determined else self._first_floor - prior.powers.sum()
        prior.floor = max(floor, _LEAST_FLOOR * prior.powers.sum(), _LEAST_NOISE**2 * self._first_floor)
        self._next_factor = np.linalg.cholesky(prior.covariance())


def _waves(times: Array) -> Array:
    """(times, waves): the shapes of the drift. Slow ones are the likelier, and so the larger."""
    numbers = np.arange(1, _DRIFT_WAVES + 1)
    return np.cos(np.pi * np.outer(times, numbers)) / numbers
