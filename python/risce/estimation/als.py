"""Algorithm 1: alternating least squares on the PARAFAC model."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.estimation.alternation import EXTRAPOLATE, PAPER_STOPPING
from risce.estimation.base import Estimate, Estimator, Options, unknown_noise
from risce.estimation.frame_fit import fit_frame
from risce.estimation.hermitian import compile_inverses
from risce.estimation.identifiability import require_identifiable
from risce.estimation.planar import to_planar
from risce.estimation.prediction import coupled_nmse, heard_users, overfitting, varying_energy
from risce.estimation.rank_one import rank_one_users
from risce.estimation.training import Training

_NOTHING = np.empty((0, 0), complex)
# Schedule sizes (P N) from which the FFT, or else BLAS, beats the compiled matched filter.
_FFT_FROM, _BLAS_FROM = 2**14, 2**17
# A fit that takes longer than this has strongly coupled hops, whose errors feed each other.
_QUICK_SWEEPS = 10
# So has one whose error is this many times an orthogonal schedule's. A warm start has only this sign to go by.
_COUPLED_COLD, _COUPLED_WARM = 1.6, 1.35
# The NMSE of an estimate as strong as the channel and unrelated to it.
_UNRELATED = 2.0


class Als(Estimator):
    method = "als"
    _kernel = staticmethod(fit_frame)
    _denoiser: Any = None

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        require_identifiable(training, antennas, users)
        self._flags = PAPER_STOPPING if options.stopping == "paper" else EXTRAPOLATE * options.extrapolate
        self._norm = float(np.sqrt(training.column_energy.mean()))
        size = training.patterns * training.elements
        self._matches_outside = size >= _BLAS_FROM or (size >= _FFT_FROM and training.is_fourier)
        self._unknowns = training.elements * (antennas + users - 1)
        self._spare = (training.patterns - training.direct_path) * antennas * users - self._unknowns
        self._starts_from_ls = training.rank == training.elements and not training.is_orthogonal
        self._single = self._tables(np.float32)
        if not training.is_orthogonal:
            compile_inverses()

    @cached_property
    def _double(self) -> tuple[Any, ...]:
        return self._tables(np.float64)

    def _tables(self, dtype: type) -> tuple[Any, ...]:
        training, norm = self._training, self._norm
        no_rows = np.empty((0, training.elements))
        diagonal = to_planar(training.column_energy[None] / norm**2, dtype)
        diagonal[0, 0, training.elements :] = 1e36
        patterns = to_planar(no_rows if self._matches_outside else training.centred / norm, dtype)
        gram = to_planar(no_rows if training.is_orthogonal else training.gram.conj() / norm**2, dtype)
        return patterns, gram, diagonal, training.mean_pattern, norm, training.direct_path

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        known = -1.0 if noise_var is None else noise_var
        try:
            fit = self._fit(z, self._first_users(z, start), self._single, known)
            if not fit[-1]:
                fit = self._fit(z, self._first_users(z, start), self._double, known)
        except FloatingPointError:
            self._check_values(z)
            raise RisceError("z is too large or too small to square; scale it towards 1") from None
        ris_to_bs, users_to_ris, direct, noise, nmse, sweeps, converged, resolved = fit
        if start is not None and not (converged and resolved):
            return self._estimate(z, noise_var, None)
        spare = self._spare
        if noise_var is None and 0 in users_to_ris[0].tolist():
            _, antennas, users = self._shape
            per_user = (len(z) - self._training.direct_path) * antennas - self._training.elements
            spare -= (users - heard_users(z)) * per_user
            noise, nmse = (value * self._spare / max(spare, 1) for value in (noise, nmse))
        if noise_var is None and spare <= 0:
            noise, nmse = unknown_noise(z)
        else:
            coupled = not self._training.is_orthogonal and resolved and self._is_coupled(z, noise, nmse, sweeps, start)
            if coupled:
                nmse = max(nmse, coupled_nmse(z, ris_to_bs, users_to_ris, self._training, noise))
            if noise_var is None and 0.01 < nmse < 1 and min(self._shape[1:]) > 1:
                # Less noise left also means more signal claimed; `coupled_nmse` has already taken that back.
                missed = overfitting(nmse, self._unknowns, spare)
                noise, nmse = noise * missed, nmse * (missed if coupled else missed**2)
        reported = noise if noise_var is None else noise_var
        return Estimate(
            ris_to_bs,
            users_to_ris,
            direct,
            reported,
            nmse if nmse < _UNRELATED else _UNRELATED,
            sweeps,
            converged,
            self.method,
        )

    def _is_coupled(self, z: Array, noise: float, nmse: float, sweeps: int, start: Estimate | None) -> bool:
        if sweeps > _QUICK_SWEEPS or (start is not None and nmse > 0.1):
            return True
        if start is None and sweeps <= _QUICK_SWEEPS // 2:
            return False
        signal = varying_energy(z, self._training) - noise * (self._unknowns + self._spare)
        return nmse * signal > (_COUPLED_COLD if start is None else _COUPLED_WARM) * noise * self._unknowns

    def _first_users(self, z: Array, start: Estimate | None) -> Array:
        if start is not None and not self._training.is_orthogonal and start.users_to_ris.any(axis=1).all():
            return np.ascontiguousarray(start.users_to_ris.T / np.abs(start.users_to_ris).max(), complex)
        if self._starts_from_ls:
            self._check_values(z)
            return rank_one_users(self._training.least_squares(z))
        return _NOTHING

    def _fit(self, z: Array, first_users: Array, tables: tuple[Any, ...], known_noise: float) -> tuple[Any, ...]:
        matched = self._training.matched_filter(z) * (1 / self._norm) if self._matches_outside else _NOTHING
        return self._kernel(z, matched, first_users, *tables, self._flags, known_noise, self._denoiser)


@cache
def compile_als() -> None:
    """Compile now, for an estimator that calls ALS on some frames only and must not stall on the first of them."""
    Als(Training(np.eye(2), direct_path=False), 1, 1, Options())(np.ones((2, 1, 1)), noise_var=0.1)
