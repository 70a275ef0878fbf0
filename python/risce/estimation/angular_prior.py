"""One hop under a prior that it learns: paths from a few directions, over a floor of diffuse scattering.

Each row x (N,) of the hop is Gaussian with covariance T = floor I + sum_d power[d] d d^H. The powers follow
MacKay's fixed-point rule for sparse Bayesian learning, which drives most of them to nothing.
"""

import numpy as np

from risce._arrays import Array, power
from risce.estimation.angles import Angles
from risce.estimation.kernels.hermitian import inverses

# Choosing a path's direction and power fits the data as much as this many further unknowns would. Left
# uncounted, the paths would eat the floor and the noise bit by bit, and the fit would look exact.
_CHOICE_COST = 0.65
# Idle directions keep this share of the least power that the data can detect, so that they can come back.
_DORMANT = 0.02
# Rounding can leave a direction's expected power at or below zero, so it is kept above this share of the mean.
_LEAST_EXPECTED = 1e-9


class AngularHop:
    """The posterior of a hop (groups, rows, N). The rows of one group share a prior."""

    def __init__(self, angles: Angles, mean: Array, powers: Array, floors: Array, evidence: float) -> None:
        """A direction keeps its power only while it explains `evidence` times what chance would."""
        self._evidence = evidence
        self._angles = angles
        self._powers = powers
        self._floors = floors
        self._groups = len(floors)
        elements = mean.shape[1]
        self.mean = mean
        """(groups * rows, N)"""
        self.spread: Array = np.zeros((elements, elements), complex)
        """The posterior covariance, summed over all rows."""
        self.row_unknowns = 0.0
        """How many unknowns the data have settled in an average row."""
        self.chosen_unknowns = 0.0
        """What learning the prior has cost, in unknowns."""

    def second_moment(self, mean: Array) -> Array:
        """E[X^H X], (N, N), around `mean`."""
        return mean.conj().T @ mean + self.spread.conj()

    def update(self, information: Array, right: Array, iterations: int = 1) -> None:
        """Take in the likelihood exp(2 Re x^H right - x^H information x) of each row, and improve the prior."""
        elements = len(information)
        self._blur = inverses(information[None])[0]
        unbiased = (right @ self._blur.T).reshape(self._groups, -1, elements)
        for _ in range(iterations):
            priors = self._angles.covariances(self._powers)
            diagonals = priors.reshape(self._groups, -1)[:, :: elements + 1]
            diagonals += self._floors[:, None]
            self._precisions = inverses(priors + self._blur)
            surprise = unbiased @ self._precisions.swapaxes(1, 2)
            self._learn(surprise)
        self.mean = (surprise @ priors.swapaxes(1, 2)).reshape(-1, elements)
        self.spread = len(right) * self._covariance(self._precisions.mean(axis=0))
        self.row_unknowns = float(np.vdot(information, self.spread).real) / len(right)

    def covariances(self) -> Array:
        """The posterior covariance of one row of each group, (groups, N, N)."""
        return self._covariance(self._precisions)

    def diffuse_share(self) -> float:
        """The share of the prior's power that belongs to no direction."""
        return float(self._floors.sum() / (self._floors.sum() + self._powers.sum()))

    def _covariance(self, precision: Array) -> Array:
        return self._blur - self._blur @ precision @ self._blur

    def _learn(self, surprise: Array) -> None:
        """Scale each power, and each floor, by what the data show there over what the prior expects."""
        rows, elements = surprise.shape[1:]
        expected = self._angles.quadratic_forms(self._precisions)
        level = expected.mean(axis=1)
        expected = np.maximum(expected, _LEAST_EXPECTED * level[:, None])
        chosen = _CHOICE_COST * (self._powers * expected).sum(axis=1)
        found = power(self._angles.transform(surprise)).mean(axis=1)
        # More rows average more of chance away, and so need less of a margin.
        margin = 1 + (self._evidence - 1) / np.sqrt(rows)
        dormant = _DORMANT / (elements * level[:, None])
        self._powers = np.maximum(self._powers * found / (expected * margin), dormant)
        found_in_all = power(surprise).sum(axis=(1, 2))
        self._floors = (self._floors * found_in_all + chosen + 1) / (rows * level)
        self.chosen_unknowns = float(chosen.sum())
