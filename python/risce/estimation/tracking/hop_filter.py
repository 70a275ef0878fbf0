"""A running estimate of `ris_to_bs`, with its error and its rate of drift.

The hop's true covariance has (K N)^2 entries. In its place the filter carries probes: made-up errors that
meet the same drift, noise and corrections as the real one. They also grow in the directions that short
frames cannot see, as when the users stand still, and so keep the predicted error honest.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from risce._arrays import Array, complex_normal, energy, power
from risce.estimation.tracking.drift import Drift
from risce.estimation.tracking.known_hop import KnownHop, Misfit, Ridge, UsersFit, across, users_power
from risce.estimation.training import Training
from risce.model.estimate import RELIABLE_NMSE, Estimate

# The probes have this many entries in all, which gives their mean power to about 5 %.
_PROBE_ENTRIES = 400
# Each probe costs as much as the hop itself, so a tiny hop makes do with this many.
_MAX_PROBES = 16
# The variance that the probes show is itself uncertain by this share.
_PROBE_DOUBT = 0.1
# The noise is taken as at least this share of the signal, so that rounding does not pass for a jump.
_LEAST_NOISE = 1e-12
# Keeps a hop with no expected error from dividing by zero.
_LEAST_ERROR = 1e-30

# A residual this many standard deviations above the expected one is a sudden change.
_SUDDEN = 6.0
# With the noise measured, the new error must also be this many times the hop's expected one.
_SUDDEN_GROWTH = 3
# Without, the residual may anyway be this many times the expected one, since the noise is only roughly known.
_NOISE_LEEWAY = 1.3
# Users fitted worse than this no longer give the hop's error its shape.
_CLEAR_SHAPE_NMSE = 0.15
# The shape rules a jump out if, even with this many standard deviations added...
_SHAPE_DEVIATIONS = 3
# ...it puts no more than this share of the excess down to the hop.
_SHAPE_SHARE = 0.5
# A frame with this many spare equations gives the noise to within 5 %, and replaces the earlier value.
_SPARE_FOR_NOISE = 500
# Any frame moves the noise at least this share of the way, so that it keeps up with a change.
_LEAST_NOISE_STEP = 0.3

# A forecast averages over this many made-up users.
_FORECAST_USERS = 4
# It looks this many frames of drift ahead.
_FORECAST_FRAMES = 2
# An element's share of the users' power is averaged over this many frames, so that their fading stays out of the hop.
_SCALE_FRAMES = 20


class Fit(NamedTuple):
    """One frame's users, fitted to the tracked hop."""

    users: Array
    noise: float
    nmse: float
    hop_nmse: float  # the part of `nmse` that the hop's error causes
    jump: float  # the variance of a sudden change in the hop; zero if there was none


class _Evidence(NamedTuple):
    """What one frame's residual says about the noise and the hop."""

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
        probes = min(ceil(_PROBE_ENTRIES / hop.size), _MAX_PROBES)
        self._probes = np.zeros((probes, *hop.shape), complex)
        # Of each element's K + M - 1 unknowns, K are this hop's.
        antennas = len(hop)
        self._probes = self._disturbed(first.predicted_nmse * antennas / (antennas + users - 1))

    def update(self, frame: Array, training: Training, noise: float, noise_is_measured: bool) -> Fit:
        """Learn from `frame`, unless it shows that the hop has jumped, and fit the users to it.

        `noise` is the frame's own if `noise_is_measured`, and otherwise a lower limit.
        """
        self._probes = self._disturbed(self.drift.variance)
        left = Misfit(KnownHop(self.hop, training), frame)
        least_noise = max(noise, _LEAST_NOISE * energy(frame) / frame.size)
        evidence = self._weigh(left, least_noise, noise_is_measured)
        self._lost = evidence.sudden
        if evidence.sudden:
            jump = min(evidence.surprise, 1.0)
            return Fit(left.users, evidence.noise, left.fit.nmse + jump, hop_nmse=jump, jump=jump)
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
        return Fit(users, noise, fit.nmse + hop_nmse, hop_nmse, jump=0.0)

    def forecast(self, training: Training) -> tuple[float, float]:
        """(nmse, hop_nmse) for the next few frames under `training`."""
        fit = UsersFit(KnownHop(self.hop, training), self.noise, self._prior)
        users = np.sqrt(self._prior) * complex_normal(self._rng, training.elements, _FORECAST_USERS)
        errors = self._disturbed(_FORECAST_FRAMES * self.drift.variance)
        hop_nmse = fit.hop_nmse(errors, users)
        return fit.nmse + hop_nmse, hop_nmse

    def _disturbed(self, variance: float) -> Array:
        """The probes, with a fresh error of this variance added to each entry."""
        if variance <= 0:
            return self._probes
        changes = np.sqrt(variance) * complex_normal(self._rng, *self._probes.shape)
        return self._probes + across(self.hop, changes)

    def _weigh(self, left: Misfit, least_noise: float, noise_is_measured: bool) -> _Evidence:
        """Share the residual between the noise and the hop's error."""
        known = left.known
        noise = least_noise if noise_is_measured else max(least_noise, self.noise)
        seen = left.unexplained(known.frame_of(self._probes, left.users))
        from_hop = energy(seen) / len(seen)
        variance = from_hop / left.exposure
        expected = left.spare * noise + from_hop
        excess = (left.energy - expected) / left.exposure
        probe_deviation = _PROBE_DOUBT * variance
        if noise_is_measured:
            noise_deviation = noise * np.sqrt(self.hop.size) / left.exposure
            deviation = float(np.hypot(noise_deviation, probe_deviation))
            sudden = excess > max(_SUDDEN * deviation, _SUDDEN_GROWTH * variance)
            return _Evidence(noise, variance, excess, deviation, sudden)

        # With the noise unknown, only the residual's shape tells the two apart.
        shape_deviation = left.energy / left.spare / np.sqrt(left.contrast)
        deviation = float(np.hypot(shape_deviation, probe_deviation))
        pulled = energy(known.pull(seen, left.users)) / len(seen)
        surprise = left.told_by_shape(energy(left.pull) - pulled, left.energy - from_hop)
        outlier = _NOISE_LEEWAY + _SUDDEN / np.sqrt(left.spare)
        if left.energy > expected * outlier:
            # Only a shape that clearly says so makes this louder noise rather than a new hop.
            shape_is_unclear = self._lost or left.fit.nmse > _CLEAR_SHAPE_NMSE
            may_be_the_hop = surprise + _SHAPE_DEVIATIONS * deviation > _SHAPE_SHARE * excess
            if shape_is_unclear or may_be_the_hop:
                return _Evidence(noise, variance, excess, deviation, sudden=True)
            louder_noise = (left.energy - from_hop) / left.spare
            return _Evidence(louder_noise, variance, 0.0, deviation, sudden=False)
        is_far_quieter = left.energy * outlier < expected
        step = 1.0 if is_far_quieter else max(_LEAST_NOISE_STEP, min(left.spare / _SPARE_FOR_NOISE, 1.0))
        noise *= 1 + step * (left.energy / expected - 1)
        return _Evidence(max(noise, least_noise), variance, surprise, deviation, sudden=False)

    def _correct(self, left: Misfit, evidence: _Evidence) -> None:
        """One Kalman step, for the hop and for the probes alike."""
        dimensions = min(left.spare, self.hop.size)
        from_hop = max(evidence.expected * left.exposure, _LEAST_ERROR * self.noise)
        share = 1 / (1 + dimensions * self.noise / from_hop)
        missing = self.drift.steer(evidence.expected, evidence.surprise, evidence.deviation, share)
        self._probes = self._disturbed(missing)

        pulls = np.concatenate([left.pull[None], self._probe_pulls(left)])
        self.drift.watch(pulls * (dimensions / left.exposure), dimensions, share)

        ridge = self.noise / max(evidence.expected + missing, _LEAST_ERROR)
        if not left.known.training.is_orthogonal:
            # The gain ignores what the users' fit absorbs. Unless it is damped by as much, it amplifies errors.
            absorbed = (left.information.trace().real - left.exposure / len(self.hop)) / len(left.information)
            ridge = max(ridge, absorbed)
        gain = Ridge(left.information, ridge)
        columns = pulls.reshape(-1, pulls.shape[2]).T
        steps = gain.solve(columns).T.reshape(pulls.shape)
        self.hop = self.hop + steps[0]
        self._probes = across(self.hop, self._probes - steps[1:])

    def _probe_pulls(self, left: Misfit) -> Array:
        """The pull (probes, K, N) that this frame would give if each probe were the hop's error."""
        known = left.known
        frame_shape = known.training.patterns, len(self.hop) * left.users.shape[1]
        noise = np.sqrt(self.noise) * complex_normal(self._rng, len(self._probes), *frame_shape)
        # Noise in the fitted users would pass for movement, which lights up what short frames cannot see.
        # Taking as much off on one side as is added on the other cancels that.
        jitter = left.fit(noise[0])
        made_up = known.frame_of(self._probes, left.users - jitter) + noise
        return known.pull(left.unexplained(made_up), left.users + jitter)

    def _rescale(self, users: Array, variances: Array) -> Array:
        """Move each element's lasting share of the users' power into the hop."""
        self._frames += 1
        shares = power(users).mean(axis=1) + variances
        imbalance = shares / shares.mean() - 1
        scales = np.sqrt(1 + imbalance / min(self._frames, _SCALE_FRAMES))
        scales /= np.sqrt(power(self.hop * scales).mean())
        self.hop = self.hop * scales
        self._probes = self._probes * scales
        return users / scales[:, None]
