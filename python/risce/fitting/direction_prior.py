"""A prior for the elements' channels: plane waves from a few directions, over a floor of diffuse scattering."""

import numpy as np

from risce._arrays import TINY, Array
from risce.estimation.angles import Angles

OVERSAMPLING = 2
"""On a grid this much finer than the surface resolves, a path between two directions is still near one of them."""
# A direction that is gaining has at least this share of the least power that the data can detect, so it can come back.
_DORMANT = 0.05
# A direction that holds more than this many times that power has been found. Others must first stand out from chance.
_FOUND = 3
# One step changes a power by at most this factor, since neighbouring directions all answer to the same path.
_LARGEST_STEP = 10
# A direction that gets less than this share of the best one's power is not seen by the patterns.
_LEAST_SEEN = 1e-6


class DirectionPrior:
    """The covariance `floor I + sum_d powers[d] d d^H`, learned by MacKay's rule. Each d has entries of size 1."""

    def __init__(self, shape: tuple[int, int], oversampling: int) -> None:
        self.angles = Angles(shape, oversampling)
        self.powers: Array = np.zeros(self.angles.size)
        self.floor = 1.0
        # Among all the directions, chance seldom gives one that explains more than this many times what it should.
        self._by_chance = np.log(shape[0] * shape[1]) + 1

    def covariance(self) -> Array:
        covariance = self.angles.covariances(self.powers[None])[0]
        return covariance + self.floor * np.eye(len(covariance))

    def learn(self, found: Array, expected: Array, draws: float = 1) -> None:
        """Scale each power by what the data show there over what the prior expects, as a mean of so many `draws`."""
        expected = expected + TINY
        margin = 1 + (self._by_chance - 1) / draws + np.sqrt(2 * self._by_chance / draws) * (1 - 1 / draws)
        strengths = self.powers * expected
        # The margin fades as a direction grows, and is gone once it has been found.
        still_in_doubt = np.maximum(1 - strengths * (1 + _FOUND * margin) / (_FOUND * margin), 0)
        margins = 1 + (margin - 1) * still_in_doubt
        steps = np.minimum(found / (expected * margins), _LARGEST_STEP)
        is_seen = expected > _LEAST_SEEN * expected.max()
        dormant = np.where(is_seen & (steps > 1), _DORMANT / expected, 0)
        self.powers = np.maximum(self.powers * steps, dormant)
