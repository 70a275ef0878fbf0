"""PARAFAC at each subcarrier: the link's estimator or its tracker, once for each."""

from collections.abc import Sequence

import numpy as np

from risce._arrays import TINY, Array, power
from risce.estimation.base import Estimator
from risce.estimation.tracking.tracker import Tracker
from risce.link import Link
from risce.model.channels import PATHS
from risce.model.estimate import Estimate
from risce.waveform.layout import Slot

# One subcarrier in ten may lag behind the others, as in a deep fade. Its error counts in the band's all the same.
_NEARLY_ALL = 0.9


class Subcarriers:
    """What each subcarrier remembers from frame to frame: a tracker, or an estimate to start from."""

    def __init__(self, link: Link) -> None:
        settings = link.settings
        direct_path = settings.training.direct_path
        self._antennas = link.antennas
        self.is_fully_trained = len(link.schedule) >= link.elements + int(direct_path)
        self._starts_warm = settings.estimator.warm_start and not self.is_fully_trained
        self._previous: list[Estimate | None] = [None] * settings.subcarriers
        self.trackers: list[Tracker] = []
        if settings.training.tracking_patterns:
            self._schedules = [layout.patterns_of(Slot.TRAINING) for layout in link.layouts]
            sizes = link.antennas, link.users, link.elements
            self.trackers = [Tracker(*sizes, direct_path=direct_path) for _ in range(settings.subcarriers)]

    @property
    def may_train_short(self) -> bool:
        return bool(self.trackers) and _nearly_all([not tracker.needs_full_training for tracker in self.trackers])

    def estimate(self, estimator: Estimator, z: Array, noises: Sequence[float], excess: Array, short: bool) -> Estimate:
        """From z (P, F K, M), with each subcarrier's noise. Several subcarriers give a leading axis."""
        if len(noises) == 1:
            return self._estimate_one(0, estimator, z, noises[0], excess, short)
        parts = zip(by_subcarrier(z, self._antennas), noises, strict=True)
        return joined([self._estimate_one(index, estimator, *part, excess, short) for index, part in enumerate(parts)])

    def _estimate_one(
        self, index: int, estimator: Estimator, z: Array, noise: float, excess: Array, short: bool
    ) -> Estimate:
        if self.trackers:
            phi = self._schedules[short]
            # The tracker takes any patterns, so a short frame's spoilt ones are simply left out.
            kept = excess[: len(phi)] == 0 if short and excess.any() else slice(None)
            return self.trackers[index].update(z[: len(phi)][kept], phi[kept], noise_var=noise)
        estimate = estimator(z, noise_var=noise, start=self._previous[index])
        if self._starts_warm:
            self._previous[index] = estimate if estimate.reliable else None
        return estimate


def by_subcarrier(z: Array, antennas: int) -> Array:
    """From (P, F K, M) to (F, P, K, M)."""
    return np.ascontiguousarray(z.reshape(len(z), -1, antennas, z.shape[2]).swapaxes(0, 1), complex)


def joined(estimates: Sequence[Estimate]) -> Estimate:
    """The subcarriers' estimates as one of the band."""
    ris_to_bs, users_to_ris, direct = (np.array([getattr(each, name) for each in estimates]) for name in PATHS)
    has_own_cascade = any(each.has_cascade for each in estimates)
    energies = (power(ris_to_bs) @ power(users_to_ris)).sum(axis=(1, 2)) + TINY
    methods = [each.method for each in estimates]
    return Estimate(
        ris_to_bs,
        users_to_ris,
        direct,
        noise_var=sum(each.noise_var for each in estimates) / len(estimates),
        predicted_nmse=float(energies @ [each.predicted_nmse for each in estimates] / energies.sum()),
        iterations=max(each.iterations for each in estimates),
        converged=_nearly_all([each.converged for each in estimates]),
        method=max(sorted(set(methods)), key=methods.count),
        _cascade=np.array([each.cascade for each in estimates]) if has_own_cascade else None,
    )


def _nearly_all(answers: list[bool]) -> bool:
    return sum(answers) >= _NEARLY_ALL * len(answers)
