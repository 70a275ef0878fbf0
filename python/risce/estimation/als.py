"""Algorithm 1: alternating least squares on the PARAFAC model."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.estimation.base import Estimate, Estimator, Options, unknown_noise
from risce.estimation.identifiability import require_identifiable
from risce.estimation.kernels.alternation import EXTRAPOLATE, PAPER_STOPPING
from risce.estimation.kernels.frame_fit import fit_frame_in
from risce.estimation.kernels.hermitian import compile_inverses
from risce.estimation.kernels.planar import to_planar
from risce.estimation.prediction import find_coupling, heard_users, overfitting, varying_energy
from risce.estimation.rank_one import rank_one_users
from risce.estimation.training import Training

_NOTHING = np.empty((0, 0), complex)
# Schedule sizes (P N) from which the FFT, or else BLAS, beats the compiled matched filter.
_FFT_FROM = 2**14
_BLAS_FROM = 2**17
# A fit that takes longer than this has strongly coupled hops, whose errors feed each other.
_QUICK_SWEEPS = 10
# So has one whose error is this many times an orthogonal schedule's. A warm start has only this sign to go by.
_COUPLED_COLD = 1.6
_COUPLED_WARM = 1.35
# The NMSE of an estimate as strong as the channel and unrelated to it.
_UNRELATED = 2.0


class Als(Estimator):
    method = "als"
    _flags = 0

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        require_identifiable(training, antennas, users)
        self._result_shapes = (antennas, training.elements), (training.elements, users), (antennas, users)
        self._norm = float(np.sqrt(training.column_energy.mean()))
        size = training.patterns * training.elements
        self._matches_outside = size >= _BLAS_FROM or (size >= _FFT_FROM and training.transform is not None)
        self._unknowns = training.elements * (antennas + users - 1)
        self._spare = (training.patterns - training.direct_path) * antennas * users - self._unknowns
        self._is_orthogonal = training.is_orthogonal
        self._starts_from_ls = training.rank == training.elements and not training.is_orthogonal
        self._fit_single = self._bound_kernel(np.float32)
        if not training.is_orthogonal:
            compile_inverses()

    @cached_property
    def _fit_double(self) -> Callable[..., tuple[Any, ...]]:
        return self._bound_kernel(np.float64)

    def _bound_kernel(self, precision: type) -> Callable[..., tuple[Any, ...]]:
        training = self._training
        norm = self._norm
        paper = self._options.stopping == "paper"
        no_rows = np.empty((0, training.elements))
        diagonal = to_planar(training.column_energy[None] / norm**2, precision)
        diagonal[0, 0, training.elements :] = 1e36
        patterns = to_planar(no_rows if self._matches_outside else training.centred / norm, precision)
        gram = to_planar(no_rows if training.is_orthogonal else training.gram.conj() / norm**2, precision)
        flags = self._flags | (PAPER_STOPPING if paper else EXTRAPOLATE * self._options.extrapolate)
        mean_pattern = training.mean_pattern if training.direct_path else training.mean_pattern[:0]
        return partial(self._kernel(precision), None, patterns, gram, diagonal, mean_pattern, norm, flags)

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        # A small fit takes three microseconds, so this path makes no call that it can do without.
        first_shape, second_shape, direct_shape = self._result_shapes
        first = np.empty(first_shape, complex)
        second = np.empty(second_shape, complex)
        direct = np.empty(direct_shape, complex)
        known = -1.0 if noise_var is None else noise_var
        users = self._first_users(z, start) if start or self._starts_from_ls else _NOTHING
        matched = self._matched(z) if self._matches_outside else _NOTHING
        try:
            fit = self._fit_single(z, matched, users, first, second, direct, known)
            if not fit[-1]:
                fit = self._fit_double(z, matched, users, first, second, direct, known)
        except FloatingPointError:
            self._check_values(z)
            raise RisceError("z is too large or too small to square; scale it towards 1") from None
        all_heard, noise, nmse, sweeps, converged, resolved = fit
        if start is not None and not (converged and resolved):
            return self._estimate(z, noise_var, None)
        found = Estimate(first, second, direct, noise, nmse, sweeps, converged, self.method)
        if not (self._is_orthogonal and nmse < 0.01 and self._spare > 0 and all_heard):
            self._correct_prediction(found, z, noise_var, start, resolved)
        if noise_var is not None:
            found.noise_var = noise_var
        return found

    def _matched(self, z: Array) -> Array:
        return np.multiply(self._training.matched_filter(z), 1 / self._norm, order="C")

    def _correct_prediction(
        self, found: Estimate, z: Array, noise_var: float | None, start: Estimate | None, resolved: bool
    ) -> None:
        """The kernel counts unknowns. Silent users, coupled hops and a low SNR each make the error larger."""
        noise = found.noise_var
        nmse = found.predicted_nmse
        spare = self._spare
        _, antennas, users = self._shape
        if noise_var is None and not found.users_to_ris[0].all():
            per_user = (len(z) - self._training.direct_path) * antennas - self._training.elements
            spare -= (users - heard_users(z)) * per_user
            noise, nmse = (value * self._spare / max(spare, 1) for value in (noise, nmse))
        if noise_var is None and spare <= 0:
            noise, nmse = unknown_noise(z)
        else:
            coupled = not self._is_orthogonal and resolved and self._is_coupled(z, noise, nmse, found.iterations, start)
            if coupled:
                found._coupling = find_coupling(
                    z, found, self._training, noise, nmse, start._coupling if start else None
                )
                nmse *= found._coupling.factor
            if noise_var is None and 0.01 < nmse < 1 and min(antennas, users) > 1:
                # Less noise left also means more signal claimed; the coupling has already taken that back.
                missed = overfitting(nmse, self._unknowns, spare)
                noise = noise * missed
                nmse = nmse * (missed if coupled else missed**2)
        found.noise_var = noise
        found.predicted_nmse = nmse if nmse < _UNRELATED else _UNRELATED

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

    def _kernel(self, precision: type) -> Callable[..., tuple[Any, ...]]:
        return fit_frame_in(precision)
