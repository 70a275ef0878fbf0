"""The paper's closed-form baseline: least squares, then a Khatri-Rao factorisation (LSKRF)."""

import numpy as np

from risce._arrays import Array, energy, power
from risce.estimation.als import Als
from risce.estimation.base import Estimator, Options, unknown_noise
from risce.estimation.identifiability import require_identifiable
from risce.estimation.prediction import heard_users, overfitting
from risce.estimation.rank_one import rank_one
from risce.estimation.training import Training
from risce.model.channels import cascade_of
from risce.model.estimate import Estimate

# A rank-one fit to noise alone keeps about this much more of it than its count of unknowns says.
_GREED = 0.4
# A noise read from a poor fit is too rough to show that less than this share of z is signal.
_DOUBT = 0.4
# Elements this alike (see `_likeness`) belong to a channel of a few paths.
_LINE_OF_SIGHT = 0.8


class Lskrf(Estimator):
    """Least squares for the cascade, then the best rank-one fit to each element."""

    method = "lskrf"
    _keeps_rank_one = True
    """Whether the cascade is the product of the hops, or the least-squares solution itself."""

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        self._require_enough_patterns()
        self._noise_gain = float(np.sum(training.singular_values**-2.0))
        self._spare_rows = training.free_patterns - training.rank
        self._best_fit = None if training.is_orthogonal else Als(training, antennas, users, Options())

    def _require_enough_patterns(self) -> None:
        require_identifiable(self._training, *self._shape[1:])

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        self._check_values(z)
        training = self._training
        unstructured = training.least_squares(z)
        hops = rank_one(unstructured)
        structured = cascade_of(*hops)
        cascade = structured if self._keeps_rank_one else unstructured
        noise, nmse = self._noise_and_error(z, unstructured, structured, noise_var)
        direct = training.direct(z, cascade)
        return Estimate(*hops, direct, noise, nmse, iterations=1, converged=True, method=self.method, _cascade=cascade)

    def _noise_and_error(
        self, z: Array, unstructured: Array, structured: Array, noise_var: float | None
    ) -> tuple[float, float]:
        """(noise_var, predicted_nmse), from the least-squares cascade and its rank-one fit."""
        training = self._training
        antennas = z.shape[1]
        users = heard_users(z)
        entries = antennas * users
        kept = antennas + users - 1
        fitted = float(power(unstructured).sum())
        discarded = float(power(unstructured - structured).sum())
        # With every element seen, the rank-one fit discards nothing but error, whatever caused it.
        sees_all = training.rank == training.elements
        shown = discarded / (entries - kept) if sees_all and entries > kept else 0.0
        best = None
        if noise_var is not None:
            noise = noise_var
        elif self._spare_rows:
            noise = training.residual(z, unstructured) / (self._spare_rows * entries)
        elif training.rank * entries <= training.elements * kept:
            return unknown_noise(z)
        elif self._best_fit is None:
            noise = shown / self._noise_gain * overfitting(shown * kept / fitted, kept, entries - kept)
        else:
            # The noise now shows only in the residual of the best fit, and the closed form is not that fit.
            best = self._best_fit(z)
            noise = best.noise_var
        per_entry = max(noise * self._noise_gain, shown)
        error = per_entry * entries
        passed: float = entries
        if self._keeps_rank_one:
            greed = 1 + _GREED * min(error / fitted, 1.0)
            passed = min(kept * greed, entries)
        nmse = per_entry * passed / self._signal(z, fitted, error, noise, best)
        if self._best_fit is None or sees_all:
            return noise, nmse
        seen = training.rank / training.elements
        likeness = _likeness(structured)
        nmse += (1 - seen) * (1 - seen + seen * likeness)
        if likeness > _LINE_OF_SIGHT:
            # A few paths may lie all inside or all outside what the schedule sees, and only a better fit can tell.
            best = best or self._best_fit(z, noise_var=noise_var)
            gap = float(power(structured - best.cascade).sum() / power(best.cascade).sum())
            if best.reliable and best.predicted_nmse < gap:
                nmse = gap
        return noise, nmse

    def _signal(self, z: Array, fitted: float, error: float, noise: float, best: Estimate | None) -> float:
        """The true cascade's energy, from that of the least-squares cascade, `fitted`, and of its `error`."""
        training = self._training
        if error < fitted / 2:
            return (fitted - error) * training.elements / training.rank
        # The noise buries the cascade, but not z, where the schedule has not amplified it.
        total = energy(training.varying(z))
        equations = training.free_patterns * z.shape[1] * heard_users(z)
        doubt = 1 / np.sqrt(equations) if best is None else _DOUBT
        signal = max(total - noise * equations, doubt * total)
        return float(signal / training.column_energy.mean())


def _likeness(cascade: Array) -> float:
    """The share of other elements' leakage that an element's rank-one fit takes for its own."""
    unit = cascade / np.linalg.norm(cascade)
    unlike = 1.0
    for axis in (1, 2):
        rows = np.moveaxis(unit, axis, 0).reshape(unit.shape[axis], -1)
        unlike *= 1 - power(rows @ rows.conj().T).sum()
    return 1 - unlike
