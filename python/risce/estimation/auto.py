"""ALS or the sparse fit, whichever the frame shows to be better."""

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce.estimation.als import Als
from risce.estimation.base import Estimator, Options
from risce.estimation.prediction import posterior_nmse
from risce.estimation.sparse import Sparse
from risce.estimation.training import Training
from risce.model.estimate import Estimate

# ALS leaves nothing to gain on rich scattering while every user is this far above the error.
_CLEAR_OF_ERROR = 10.0
# ALS, which is slow where it is poor, runs only if its expected error is below this many times the sparse fit's.
_WORTH_TRYING = 1.5
# With paths in view, ALS's prediction tends to be the lower one when the two errors are equal.
_HEAD_START = 1.3
# With more elements a sparse fit takes many seconds, which a few dB on top of a good estimate do not repay.
_SLOW_SPARSE_ABOVE = 512


class Auto(Estimator):
    """Runs only one of the two where the frame makes the choice plain, and otherwise compares their predictions."""

    method = "auto"

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        self._als: Als | None = None
        self._sparse: Sparse | None = None
        refusals = []
        try:
            self._als = Als(training, antennas, users, options)
        except RisceError as refusal:
            refusals.append(str(refusal))
        try:
            self._sparse = Sparse(training, antennas, users, options)
        except RisceError as refusal:
            refusals.append(str(refusal))
        if self._als is None and self._sparse is None:
            raise RisceError(". Also, ".join(dict.fromkeys(refusals)))

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        als = self._als
        sparse = self._sparse
        if als is None or sparse is None:
            only = als or sparse
            assert only is not None
            return only(z, noise_var=noise_var, start=start)
        plain = None
        has_paths = sparse.finds_paths(z)
        if not has_paths or self._training.elements > _SLOW_SPARSE_ABOVE:
            plain = als(z, noise_var=noise_var, start=start)
            prior_is_blind = noise_var is None and sparse.hides_noise and not has_paths
            if _plainly_enough(plain) or prior_is_blind:
                return plain
        with_prior = sparse(z, noise_var=noise_var)
        if plain is None and self._beyond_als(with_prior):
            return with_prior
        if plain is None:
            plain = als(z, noise_var=noise_var, start=start)
        return _better(plain, with_prior, has_paths)

    def _beyond_als(self, found: Estimate) -> bool:
        """Whether ALS would do clearly worse on the channel that the sparse fit has found."""
        expected = posterior_nmse(found.ris_to_bs, found.users_to_ris, self._training, found.noise_var).together
        return found.reliable and expected > _WORTH_TRYING * found.predicted_nmse


def _better(plain: Estimate, with_prior: Estimate, has_paths: bool) -> Estimate:
    both_converged = plain.converged and with_prior.converged
    if plain.reliable != with_prior.reliable and not both_converged:
        return plain if plain.reliable else with_prior
    head_start = _HEAD_START if has_paths else 1.0
    return with_prior if with_prior.predicted_nmse < head_start * plain.predicted_nmse else plain


def _plainly_enough(found: Estimate) -> bool:
    user_energies = power(found.ris_to_bs).sum(axis=0) @ power(found.users_to_ris)
    least_clear = _CLEAR_OF_ERROR * found.predicted_nmse * np.mean(user_energies)
    return found.reliable and bool(user_energies.min() > least_clear)
