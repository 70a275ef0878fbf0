"""ALS or the sparse fit, whichever the frame shows to be better."""

from contextlib import suppress

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce.estimation.als import Als
from risce.estimation.base import Estimate, Estimator, Options
from risce.estimation.prediction import posterior_nmse
from risce.estimation.sparse import Sparse
from risce.estimation.training import Training

# ALS leaves nothing to gain on rich scattering while every user is this far above the error.
_CLEAR_OF_ERROR = 10.0
# ALS, which is slow where it is poor, runs only if its expected error is below this many times the sparse fit's.
_WORTH_TRYING = 1.5


class Auto(Estimator):
    method = "auto"

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        self._als: Als | None = None
        self._sparse: Sparse | None = None
        with suppress(RisceError):
            self._sparse = Sparse(training, antennas, users, options)
        try:
            self._als = Als(training, antennas, users, options)
        except RisceError:
            if self._sparse is None:
                raise

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        als, sparse = self._als, self._sparse
        if als is None or sparse is None:
            only = als or sparse
            assert only is not None
            return only(z, noise_var=noise_var, start=start)
        if sparse.finds_paths(z):
            with_prior = sparse(z, noise_var=noise_var)
            if self._beyond_als(with_prior):
                return with_prior
            plain = als(z, noise_var=noise_var, start=start)
        else:
            plain = als(z, noise_var=noise_var, start=start)
            if _plainly_enough(plain):
                return plain
            with_prior = sparse(z, noise_var=noise_var)
        return min(plain, with_prior, key=lambda found: (not found.reliable, found.predicted_nmse))

    def _beyond_als(self, found: Estimate) -> bool:
        expected = posterior_nmse(found.ris_to_bs, found.users_to_ris, self._training, found.noise_var)[1]
        return found.reliable and expected > _WORTH_TRYING * found.predicted_nmse


def _plainly_enough(found: Estimate) -> bool:
    users = power(found.ris_to_bs).sum(axis=0) @ power(found.users_to_ris)
    return found.reliable and bool(users.min() > _CLEAR_OF_ERROR * found.predicted_nmse * np.mean(users))
