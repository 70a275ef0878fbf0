"""A running estimate of `ris_to_bs`, with its error and its rate of drift.

The hop's true covariance has (K N)^2 entries. In its place the filter carries probes: made-up errors that
meet the same drift, noise and corrections as the real one. They also grow in the directions that short
frames cannot see, as when the users stand still, and so keep the predicted error honest.
"""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array, complex_normal, power
from risce.estimation.tracking.drift import Drift
from risce.estimation.tracking.known_hop import KnownHop, Misfit, Ridge, UsersFit, across, energy, users_power
from risce.estimation.training import Training
from risce.model.estimate import RELIABLE_NMSE, Estimate

_PROBE_ENTRIES = 400
_MAX_PROBES = 16
_SUDDEN = 6.0  # standard deviations
_CLEAR_SHAPE_NMSE = 0.15  # users fitted worse than this no longer give the hop's error its shape
_LEAST_NOISE = 1e-12  # of the signal


class Fit(NamedTuple):
    users: Array
    noise: float
    nmse: float
    hop_nmse: float  # the part of `nmse` that the hop's error causes
    jump: float  # the variance of a sudden change in the hop; zero if there was none


class _Evidence(NamedTuple):
    noise: float
    expected: float  # the variance of the hop's error, as far as this frame can see it
    surprise: float  # the variance found, less the expected one
    deviation: float  # of `surprise`
    sudden: bool


class HopFilter:
    """The hop has entries of unit mean power, and each element is scaled so that the users reach all alike."""

    def __init__(self, first: Estimate, users: int, drift: float, rng: np.random.Generator) -> None:
        hop = first.ris_to_bs * np.sqrt(power(first.users_to_ris).sum(axis=1))
        self.hop = hop / np.sqrt(power(hop).mean())
        self.noise = first.noise_var
        self.drift = Drift(drift)
        self._rng = rng
        self._frames = 1
        self._lost = False
        self._prior = energy(first.cascade) / (hop.size * users)
        self._probes = np.zeros((min(-(-_PROBE_ENTRIES // hop.size), _MAX_PROBES), *hop.shape), complex)
        self._probes = self._disturbed(first.predicted_nmse * len(hop) / (len(hop) + users - 1))

    def update(self, frame: Array, training: Training, noise: float, noise_is_measured: bool) -> Fit:
        """Learn from `frame`, unless it shows that the hop has jumped, and fit the users to it.

        `noise` is the frame's own if `noise_is_measured`, and otherwise a lower limit.
        """
        self._probes = self._disturbed(self.drift.variance)
        left = Misfit(KnownHop(self.hop, training), frame)
        evidence = self._weigh(left, max(noise, _LEAST_NOISE * energy(frame) / frame.size), noise_is_measured)
        self._lost = evidence.sudden
        if evidence.sudden:
            jump = min(evidence.surprise, 1.0)
            return Fit(left.users, evidence.noise, left.fit.nmse + jump, jump, jump)
        self.noise = evidence.noise
        if left.fit.nmse < RELIABLE_NMSE or training.rank == training.elements:
            self._correct(left, evidence)
        return self.fit(frame, training, noise)

    def fit(self, frame: Array, training: Training, least_noise: float) -> Fit:
        """Fit the users to `frame`, and take the hop on trust."""
        known = KnownHop(self.hop, training)
        noise = max(self.noise, least_noise)
        self._prior = users_power(known, frame, noise)
        fit = UsersFit(known, noise, self._prior)
        users = fit(frame)
        hop_nmse = fit.hop_nmse(self._probes, users)
        if fit.nmse < RELIABLE_NMSE:
            users = self._rescale(users, fit.variances)
        return Fit(users, noise, fit.nmse + hop_nmse, hop_nmse, 0.0)

    def forecast(self, training: Training) -> tuple[float, float]:
        """(nmse, hop_nmse) for the next few frames under `training`."""
        fit = UsersFit(KnownHop(self.hop, training), self.noise, self._prior)
        users = np.sqrt(self._prior) * complex_normal(self._rng, training.elements, 4)
        hop_nmse = fit.hop_nmse(self._disturbed(2 * self.drift.variance), users)
        return fit.nmse + hop_nmse, hop_nmse

    def _disturbed(self, variance: float) -> Array:
        if variance <= 0:
            return self._probes
        return self._probes + across(self.hop, np.sqrt(variance) * complex_normal(self._rng, *self._probes.shape))

    def _weigh(self, left: Misfit, least_noise: float, noise_is_measured: bool) -> _Evidence:
        """Share the residual between the noise and the hop's error."""
        known = left.known
        noise = least_noise if noise_is_measured else max(least_noise, self.noise)
        seen = left.unexplained(known.frame_of(self._probes, left.users))
        from_hop = energy(seen) / len(seen)
        variance = from_hop / left.exposure
        expected = left.spare * noise + from_hop
        excess = (left.energy - expected) / left.exposure
        deviation = float(np.hypot(left.energy / left.spare / np.sqrt(left.contrast), 0.1 * variance))
        if noise_is_measured:
            deviation = float(np.hypot(noise * np.sqrt(self.hop.size) / left.exposure, 0.1 * variance))
            return _Evidence(noise, variance, excess, deviation, excess > max(_SUDDEN * deviation, 3 * variance))
        pulled = energy(known.pull(seen, left.users)) / len(seen)
        surprise = left.told_by_shape(energy(left.pull) - pulled, left.energy - from_hop)
        outlier = 1.3 + _SUDDEN / np.sqrt(left.spare)
        if left.energy > expected * outlier:
            # Only a shape that clearly says so makes this louder noise rather than a new hop.
            if self._lost or left.fit.nmse > _CLEAR_SHAPE_NMSE or surprise + 3 * deviation > 0.5 * excess:
                return _Evidence(noise, variance, excess, deviation, True)
            return _Evidence((left.energy - from_hop) / left.spare, variance, 0.0, deviation, False)
        step = 1.0 if left.energy * outlier < expected else max(0.3, min(left.spare / 500, 1.0))
        noise = max(noise * (1 + step * (left.energy / expected - 1)), least_noise)
        return _Evidence(noise, variance, surprise, deviation, False)

    def _correct(self, left: Misfit, evidence: _Evidence) -> None:
        """One Kalman step, for the hop and for the probes alike."""
        known = left.known
        dimensions = min(left.spare, self.hop.size)
        share = 1 / (1 + dimensions * self.noise / max(evidence.expected * left.exposure, 1e-30 * self.noise))
        missing = self.drift.steer(evidence.expected, evidence.surprise, evidence.deviation, share)
        self._probes = self._disturbed(missing)

        frame_shape = known.training.patterns, len(self.hop) * left.users.shape[1]
        noise = np.sqrt(self.noise) * complex_normal(self._rng, len(self._probes), *frame_shape)
        # Noise in the fitted users would pass for movement, which lights up what short frames cannot see.
        # Taking as much off on one side as is added on the other cancels that.
        jitter = left.fit(noise[0])
        made_up = left.unexplained(known.frame_of(self._probes, left.users - jitter) + noise)
        pulls = np.concatenate([left.pull[None], known.pull(made_up, left.users + jitter)])
        self.drift.watch(pulls * (dimensions / left.exposure), dimensions, share)

        # The gain ignores what the users' fit absorbs. Unless it is damped by as much, it amplifies errors.
        absorbed = (left.information.trace().real - left.exposure / len(self.hop)) / len(left.information)
        ridge = self.noise / max(evidence.expected + missing, 1e-30)
        gain = Ridge(left.information, ridge if known.training.is_orthogonal else max(ridge, absorbed))
        steps = gain.solve(pulls.reshape(-1, pulls.shape[2]).T).T.reshape(pulls.shape)
        self.hop = self.hop + steps[0]
        self._probes = across(self.hop, self._probes - steps[1:])

    def _rescale(self, users: Array, variances: Array) -> Array:
        """Move each element's lasting share of the users' power into the hop."""
        self._frames += 1
        shares = power(users).mean(axis=1) + variances
        scales = np.sqrt(1 + (shares / shares.mean() - 1) / min(self._frames, 20))
        scales /= np.sqrt(power(self.hop * scales).mean())
        self.hop = self.hop * scales
        self._probes = self._probes * scales
        return users / scales[:, None]
