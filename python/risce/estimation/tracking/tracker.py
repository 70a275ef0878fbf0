"""Tracking: learn the hop that stands still over many frames, and train only for the users'."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, energy, noise_power
from risce._errors import RisceError
from risce.estimation.als import Als
from risce.estimation.base import OUT_OF_RANGE, ROUNDING, Options, require_shape, unknown_noise
from risce.estimation.identifiability import require_counts
from risce.estimation.tracking.hop_filter import Fit, HopFilter
from risce.estimation.tracking.training_policy import TrainingPolicy
from risce.estimation.training import Training
from risce.model.channels import cascade_of
from risce.model.estimate import Estimate
from risce.settings.estimators import TRACKER

# A link has a full and a short schedule. The limit is for a caller who brings a new one with every frame.
_KEPT_SCHEDULES = 4
# The filter works with fourth powers of z, which outside this range leave double precision.
_SCALE_RANGE = 1e-60, 1e60
# With no short schedule to forecast for, short frames are taken to cost this many frames of drift.
_HOPED_DRIFT_FRAMES = 4
# With fewer equations to spare than this, a frame could not show that the hop has changed.
_LEAST_SPARE = 8
# A hop that moves by this share of its power in every frame is not worth following.
_FASTEST_DRIFT = 0.05
# Further than this many times its own error from a full frame's estimate, the memory does more harm than good.
_DISAGREEMENT = 3.0


class _Schedule:
    """A schedule that the tracker has met, with what it has prepared for it."""

    def __init__(self, phi: Array, direct_path: bool) -> None:
        self.phi = phi.copy()
        self.training = Training(phi, direct_path)
        if not self.training.rank:
            raise RisceError("phi never changes, so the surface looks like the direct path; use different patterns")
        self._estimators: dict[int, Als | None] = {}

    def estimator(self, antennas: int, users: int) -> Als | None:
        """ALS, if one frame can determine both hops."""
        if users not in self._estimators:
            self._estimators[users] = None
            with suppress(RisceError):
                self._estimators[users] = Als(self.training, antennas, users, Options())
        return self._estimators[users]

    def can_verify(self, antennas: int, users: int) -> bool:
        """Whether a frame has the equations to fit the users and to check the hop as well."""
        spare_per_user = self.training.rank * antennas - self.training.elements
        return spare_per_user * users >= _LEAST_SPARE


class Tracker:
    """Estimates frame after frame, and remembers `ris_to_bs` so that later frames need fewer patterns.

    The users' channels, and the direct path, may be new in every frame.
    """

    def __init__(self, antennas: int, users: int, elements: int, *, direct_path: bool = False) -> None:
        require_counts(antennas=antennas, users=users, elements=elements)
        self._antennas = int(antennas)
        self._users = int(users)
        self._elements = int(elements)
        self._direct_path = bool(direct_path)
        self._rng = np.random.default_rng(0)
        self._schedules: list[_Schedule] = []
        self._short: _Schedule | None = None
        self._filter: HopFilter | None = None
        self._full_rank = 0
        self._last_jump = 0.0
        self._policy = TrainingPolicy()

    @property
    def needs_full_training(self) -> bool:
        """True until the hop is learnt, after it changes, and while short frames cannot give a good estimate."""
        return self._policy.needs_full

    def update(self, z: ArrayLike, phi: ArrayLike, *, noise_var: float | None = None) -> Estimate:
        """Estimate the channels from despread pilots `z` (P, K, M) under the patterns `phi` (P, N).

        A frame that is too short for what has been learnt so far gives an estimate that is not `reliable`.
        """
        frame = complex_array("z", z, "patterns, antennas, users")
        known_noise = None if noise_var is None else noise_power(noise_var)
        schedule = self._schedule(complex_array("phi", phi, "patterns, elements"))
        require_shape(frame, (len(schedule.phi), self._antennas, self._users))
        peak = np.abs(frame).max()
        smallest, largest = _SCALE_RANGE
        if peak > 0 and not smallest < peak < largest:
            raise RisceError(OUT_OF_RANGE)
        varying = schedule.training.varying(frame)
        heard = np.abs(varying).max(axis=(0, 1)) > ROUNDING * peak
        fit = None
        if heard.any():
            fit = self._fit(np.ascontiguousarray(varying[:, :, heard]), schedule, known_noise)

        users_to_ris = np.zeros((self._elements, self._users), complex)
        if fit is None:
            hop = np.zeros((self._antennas, self._elements), complex)
            noise, nmse = unknown_noise(varying)
            fit = Estimate(hop, users_to_ris, hop, noise, nmse, iterations=0, converged=False, method=TRACKER)
        else:
            users_to_ris[:, heard] = fit.users_to_ris
        return Estimate(
            fit.ris_to_bs.copy(),
            users_to_ris,
            direct=schedule.training.direct(frame, cascade_of(fit.ris_to_bs, users_to_ris)),
            noise_var=fit.noise_var if known_noise is None else known_noise,
            predicted_nmse=fit.predicted_nmse,
            iterations=fit.iterations,
            converged=fit.converged,
            method=TRACKER,
        )

    def _schedule(self, phi: Array) -> _Schedule:
        if phi.shape[1] != self._elements:
            raise RisceError(f"phi must have one column for each of the {self._elements} elements, not {phi.shape[1]}")
        found = next((kept for kept in self._schedules if np.array_equal(kept.phi, phi)), None)
        if found is None:
            found = _Schedule(phi, self._direct_path)
        others = [kept for kept in self._schedules if kept is not found]
        self._schedules = [found, *others][:_KEPT_SCHEDULES]
        return found

    def _fit(self, z: Array, schedule: _Schedule, noise_var: float | None) -> Estimate | None:
        """A full frame is one that can stand alone, and is no poorer than those before it."""
        antennas, users = z.shape[1:]
        if schedule.training.rank >= self._full_rank:
            estimator = schedule.estimator(antennas, users)
            if estimator is not None:
                self._full_rank = schedule.training.rank
                return self._full_frame(z, schedule, _on_its_own(estimator, z, noise_var))
        return self._short_frame(z, schedule, noise_var or 0.0)

    def _short_frame(self, z: Array, schedule: _Schedule, least_noise: float) -> Estimate | None:
        self._short = schedule
        if self._filter is None:
            return None
        frame = z.reshape(len(z), -1)
        verified = schedule.can_verify(*z.shape[1:])
        if verified:
            fit = self._filter.update(frame, schedule.training, least_noise, noise_is_measured=False)
        else:
            fit = self._filter.fit(frame, schedule.training, least_noise)
        self._policy.after_short_frame(fit, verified)
        return _as_estimate(self._filter, fit, verified and not fit.jump)

    def _full_frame(self, z: Array, schedule: _Schedule, alone: Estimate) -> Estimate:
        training = schedule.training
        antennas, users = z.shape[1:]
        if self._filter is None or not schedule.can_verify(antennas, users):
            return self._restart(alone, training, drift=0.0)
        noise_is_measured = alone.predicted_nmse < 1 and alone.converged
        noise = alone.noise_var if noise_is_measured else 0.0
        fit = self._filter.update(z.reshape(len(z), -1), training, noise, noise_is_measured)
        # One jump is an event; two in a row are a rate of drift.
        drift = min(fit.jump, self._last_jump)
        self._last_jump = fit.jump
        if fit.jump or self._filter.drift.variance > _FASTEST_DRIFT:
            return self._restart(alone, training, drift)
        gap = energy(cascade_of(self._filter.hop, fit.users) - alone.cascade)
        if gap > _DISAGREEMENT * alone.predicted_nmse * energy(alone.cascade):
            return self._restart(alone, training, drift=0.0)
        is_due = self._policy.after_full_frame()
        if is_due:
            self._policy.consider(*self._forecast(self._filter, fit, users))
        return _as_estimate(self._filter, fit, verified=True)

    def _restart(self, alone: Estimate, training: Training, drift: float) -> Estimate:
        """Forget the hop, and begin again from one frame's own estimate."""
        usable = energy(alone.cascade) > 0 and (alone.reliable or training.rank == training.elements)
        self._filter = HopFilter(alone, alone.users_to_ris.shape[1], drift, self._rng) if usable else None
        self._policy.ask_for_full_frames()
        self._policy.after_full_frame()
        return alone

    def _forecast(self, hop_filter: HopFilter, last: Fit, users: int) -> tuple[float, float]:
        """(nmse, hop_nmse) under the latest short schedule. Before there is one, hope for the best."""
        if self._short is None:
            return last.nmse, last.hop_nmse + _HOPED_DRIFT_FRAMES * hop_filter.drift.variance
        if not self._short.can_verify(self._antennas, users):
            return 1.0, 1.0
        return hop_filter.forecast(self._short.training)


def _on_its_own(estimator: Als, z: Array, noise_var: float | None) -> Estimate:
    """ALS with the larger of the noise that it finds and `noise_var`: any misfit counts against a change."""
    found = estimator(z)
    if noise_var is not None and (noise_var > found.noise_var or found.predicted_nmse >= 1):
        return estimator(z, noise_var=noise_var)
    return found


def _as_estimate(hop_filter: HopFilter, fit: Fit, verified: bool) -> Estimate:
    """Of the users that were heard, and with no direct path yet."""
    return Estimate(
        hop_filter.hop,
        fit.users,
        direct=fit.users[:0],
        noise_var=fit.noise,
        predicted_nmse=min(fit.nmse, 1.0),
        iterations=1,
        converged=verified,
        method=TRACKER,
    )
