"""Algorithm 1: alternating least squares (ALS) on the PARAFAC model.

`alternating_least_squares` is the algorithm as the paper prints it, for reading and for tests. `Als` is the estimator,
which runs its compiled form from `kernels`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import khatri_rao

from risce._arrays import Array, energy, power
from risce._errors import RisceError
from risce.estimation.base import OUT_OF_RANGE, Estimator, Options, unknown_noise
from risce.estimation.identifiability import require_identifiable
from risce.estimation.kernels.alternation import PAPER_ITERATIONS, PAPER_TOLERANCE, Variant
from risce.estimation.kernels.frame_fit import Workspace, empty_workspace, fit_frame_in, planar_schedule, planar_solver
from risce.estimation.kernels.hermitian import compile_inverses
from risce.estimation.kernels.message_passing import PlanarDenoiser
from risce.estimation.prediction import UNRELATED_NMSE, find_coupling, heard_users, overfitting
from risce.estimation.rank_one import rank_one_users
from risce.estimation.training import Training
from risce.model.estimate import Estimate

HopSolver = Callable[[Array, Array], Array]
"""(sensing (rows, N), observed (rows, columns)) -> the hop (N, columns) for which sensing @ hop is near observed."""


def least_squares(sensing: Array, observed: Array) -> Array:
    return np.linalg.pinv(sensing) @ observed


def alternating_least_squares(
    z: Array, phi: Array, users_to_ris: Array, solve: HopSolver = least_squares, iterations: int = PAPER_ITERATIONS
) -> tuple[Array, Array]:
    """Algorithm 1. From a first `users_to_ris` (N, M), fit z[p] = ris_to_bs @ diag(phi[p]) @ users_to_ris."""
    patterns, antennas, users = z.shape
    by_antenna = z.transpose(2, 0, 1).reshape(users * patterns, antennas)  # the paper's Z^1
    by_user = z.reshape(patterns * antennas, users)  # Z^2
    ris_to_bs = np.zeros((antennas, phi.shape[1]))
    for _ in range(iterations):
        before = ris_to_bs, users_to_ris
        ris_to_bs = solve(khatri_rao(users_to_ris.T, phi), by_antenna).T
        users_to_ris = solve(khatri_rao(phi, ris_to_bs), by_user)
        after = ris_to_bs, users_to_ris
        changes = [power(new - old).sum() / power(new).sum() for new, old in zip(after, before, strict=True)]
        if max(changes) <= PAPER_TOLERANCE:
            break
    return ris_to_bs, users_to_ris


# Schedule sizes (P N) from which the FFT, or else BLAS, beats the compiled matched filter.
_FFT_FROM = 2**14
_BLAS_FROM = 2**17
# Below this NMSE a fit does not turn towards the noise, so counting its unknowns predicts its error.
_CLEAN_NMSE = 0.01
# A fit that takes longer than this has strongly coupled hops, whose errors feed each other.
_QUICK_ITERATIONS = 10
# So has one whose error is this many times an orthogonal schedule's. A warm start has only this sign to go by.
_COUPLED_COLD = 1.6
_COUPLED_WARM = 1.35
# Above this NMSE that sign is lost in the noise, and a warm start is taken to be coupled.
_NOISY_NMSE = 0.1
_SINGLE_BYTES = np.dtype(np.complex64).itemsize


class Als(Estimator):
    """Fits in single precision, and again in double when the noise is too weak for that."""

    method = "als"
    _passes_messages = False
    _reads_single_precision = True

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        require_identifiable(training, antennas, users)
        self._result_shapes = (antennas, training.elements), (training.elements, users), (antennas, users)
        size = training.patterns * training.elements
        self._matches_outside = size >= _BLAS_FROM or (size >= _FFT_FROM and training.transform is not None)
        self._unknowns = training.elements * (antennas + users - 1)
        self._spare = training.free_patterns * antennas * users - self._unknowns
        self._is_orthogonal = training.is_orthogonal
        self._starts_from_ls = training.rank == training.elements and not training.is_orthogonal
        self._fit_single = self._prepared_kernel(np.float32)
        if not training.is_orthogonal:
            compile_inverses()

    @cached_property
    def _fit_double(self) -> Callable[..., tuple[Any, ...]]:
        return self._prepared_kernel(np.float64)

    def _prepared_kernel(self, precision: type) -> Callable[..., tuple[Any, ...]]:
        training = self._training
        schedule = planar_schedule(
            patterns=None if self._matches_outside else training.centred,
            energies=training.column_energy,
            mean_pattern=training.mean_pattern if training.direct_path else None,
            precision=precision,
        )
        solver = planar_solver(schedule, None if training.is_orthogonal else training.gram, self._passes_messages)
        follows_paper = self._options.stopping == "paper"
        variant = Variant(
            has_prior=self._passes_messages or not follows_paper,
            follows_paper=follows_paper,
            extrapolates=self._options.extrapolate and not follows_paper,
        )
        kernel, denoiser = self._kernel(precision, has_solver=solver is not None)
        shape = self._shape
        # Allocating is a large part of a small fit's time, so workspaces are kept: one for each thread that is fitting.
        idle: list[Workspace] = []

        def fit(
            single_z: Array | None,
            double_z: Array | None,
            matched: Array | None,
            start: Array | None,
            noise_var: float | None,
            out: tuple[Array, Array, Array],
        ) -> tuple[Any, ...]:
            try:
                space = idle.pop()
            except IndexError:
                space = empty_workspace(shape, schedule, solver)
            outcome = kernel(
                denoiser, solver, schedule, variant, space, single_z, double_z, matched, start, noise_var, out
            )
            idle.append(space)
            return outcome

        return fit

    def _kernel(
        self, precision: type, has_solver: bool
    ) -> tuple[Callable[..., tuple[Any, ...]], PlanarDenoiser | None]:
        """`fit_frame`, and the denoiser to give it."""
        return fit_frame_in(precision, has_solver), None

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        # A small fit takes three microseconds, so this path makes no call that it can do without.
        first_shape, second_shape, direct_shape = self._result_shapes
        out = np.empty(first_shape, complex), np.empty(second_shape, complex), np.empty(direct_shape, complex)
        users = self._first_users(z, start) if start or self._starts_from_ls else None
        matched = self._matched(z) if self._matches_outside else None
        single_z, double_z = (z, None) if z.itemsize == _SINGLE_BYTES else (None, z)
        try:
            fit = self._fit_single(single_z, double_z, matched, users, noise_var, out)
            all_heard, noise, nmse, iterations, converged, resolved = fit
            if not resolved:
                fit = self._fit_double(single_z, double_z, matched, users, noise_var, out)
                all_heard, noise, nmse, iterations, converged, resolved = fit
        except FloatingPointError:
            self._check_values(z)
            raise RisceError(OUT_OF_RANGE) from None
        if start is not None and not (converged and resolved):
            return self._estimate(z, noise_var, None)
        ris_to_bs, users_to_ris, direct = out
        found = Estimate(ris_to_bs, users_to_ris, direct, noise, nmse, iterations, converged, self.method)
        if not (self._is_orthogonal and nmse < _CLEAN_NMSE and self._spare > 0 and all_heard):
            self._correct_prediction(found, z, noise_var, start, resolved)
        if noise_var is not None:
            found.noise_var = noise_var
        return found

    def _matched(self, z: Array) -> Array:
        with np.errstate(invalid="ignore"):  # The kernel finds NaN and infinity.
            return np.ascontiguousarray(self._training.matched_filter(z))

    def _first_users(self, z: Array, start: Estimate | None) -> Array | None:
        """The users' hop (M, N) to begin from; None leaves that to the kernel."""
        if start is not None and not self._is_orthogonal and start.users_to_ris.any(axis=1).all():
            return np.ascontiguousarray(start.users_to_ris.T / np.abs(start.users_to_ris).max(), complex)
        if self._starts_from_ls:
            self._check_values(z)
            return rank_one_users(self._training.least_squares(z))
        return None

    def _correct_prediction(
        self, found: Estimate, z: Array, noise_var: float | None, start: Estimate | None, resolved: bool
    ) -> None:
        """The kernel counts unknowns. Silent users, coupled hops and a low SNR each make the error larger."""
        _, antennas, users = self._shape
        noise = found.noise_var
        nmse = found.predicted_nmse
        spare = self._spare
        learns_noise = noise_var is None
        if learns_noise and not found.users_to_ris[0].all():
            spare_per_user = self._training.free_patterns * antennas - self._training.elements
            spare -= (users - heard_users(z)) * spare_per_user
            noise *= self._spare / max(spare, 1)
            nmse *= self._spare / max(spare, 1)
        if learns_noise and spare <= 0:
            found.noise_var, found.predicted_nmse = unknown_noise(z)
            return
        coupled = not self._is_orthogonal and resolved and self._is_coupled(z, noise, nmse, found.iterations, start)
        if coupled:
            found._coupling = find_coupling(z, found, self._training, noise, nmse, start._coupling if start else None)
            nmse *= found._coupling.factor
        if learns_noise and _CLEAN_NMSE < nmse < 1 and min(antennas, users) > 1:
            # Less noise left also means more signal claimed; the coupling has already taken that back.
            missed = overfitting(nmse, self._unknowns, spare)
            noise *= missed
            nmse *= missed if coupled else missed**2
        found.noise_var = noise
        found.predicted_nmse = nmse if nmse < UNRELATED_NMSE else UNRELATED_NMSE  # NaN too

    def _is_coupled(self, z: Array, noise: float, nmse: float, iterations: int, start: Estimate | None) -> bool:
        if iterations > _QUICK_ITERATIONS or (start is not None and nmse > _NOISY_NMSE):
            return True
        if start is None and iterations <= _QUICK_ITERATIONS // 2:
            return False
        signal = energy(self._training.varying(z)) - noise * (self._unknowns + self._spare)
        return nmse * signal > (_COUPLED_COLD if start is None else _COUPLED_WARM) * noise * self._unknowns
