"""The Cramér-Rao bound of the paper's Section IV, from the structure of the Fisher matrix.

With G = Phi^H Phi, each antenna's block is G * (conj(B) B^T) and each user's is G * (A^H A), for
A = ris_to_bs and B = users_to_ris. The antennas are eliminated in closed form, and only as many
combinations of users couple to them as there are elements, so at most N min(N, M) unknowns are inverted.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from risce._arrays import Array, complex_array, noise_power, power
from risce._errors import RisceError
from risce.estimation.identifiability import require_identifiable
from risce.estimation.training import Training

# A matrix of this many unknowns takes a gigabyte, and the bound needs several.
_MAX_UNKNOWNS = 8192
# With more unknowns than this the bound is too slow to draw live.
_MAX_LIVE_UNKNOWNS = 512
# A Cholesky pivot below this share of its diagonal entry is rounding error, so the matrix is singular.
_SINGULAR = 1e-13


@dataclass(frozen=True)
class Bound:
    """The least total squared error of an unbiased estimate. Divide by the truth's energy for an NMSE."""

    ris_to_bs: float
    users_to_ris: float
    cascade: float


def crb(
    ris_to_bs: ArrayLike,
    users_to_ris: ArrayLike,
    phi: ArrayLike,
    noise_var: float,
    *,
    direct_path: bool = False,
) -> Bound:
    """Bound the errors of `ris_to_bs` (K, N), `users_to_ris` (N, M) and their cascade under `phi` (P, N).

    The first user's column is held fixed, which settles each element's scale.
    """
    first = complex_array("ris_to_bs", ris_to_bs, "antennas, elements")
    second = complex_array("users_to_ris", users_to_ris, "elements, users")
    training = Training(phi, direct_path)
    if not first.shape[1] == len(second) == training.elements:
        raise RisceError(
            f"ris_to_bs {first.shape}, users_to_ris {second.shape} and phi {training.patterns, training.elements} "
            "must agree on the number of elements"
        )
    require_identifiable(training, len(first), second.shape[1])
    unknowns = training.elements * min(training.elements, second.shape[1] - 1)
    if unknowns > _MAX_UNKNOWNS:
        raise RisceError(
            f"the bound is limited to {_MAX_UNKNOWNS} unknowns, and these channels have {unknowns}; "
            "use fewer elements or users"
        )
    noise = noise_power(noise_var)
    try:
        unit = _unit_bound(first, second, training.gram)
    except np.linalg.LinAlgError:
        raise RisceError(
            "these channels cannot be identified from this schedule, so the bound is infinite; use at least "
            f"{training.elements + training.direct_patterns} patterns, and a first user that every element hears"
        ) from None
    return Bound(noise * unit.ris_to_bs, noise * unit.users_to_ris, noise * unit.cascade)


def _unit_bound(first: Array, second: Array, gram: Array) -> Bound:
    """The traces of the inverse Fisher matrix for both hops and the cascade, per unit of noise."""
    antennas, elements = first.shape
    heard = first.conj().T @ first
    antenna_inverse = _inverse(gram * (second.conj() @ second.T))
    user_block = gram * heard
    free = second[:, 1:]
    first_errors = antennas * antenna_inverse.diagonal().real
    second_errors = np.zeros(elements)
    cross = 0.0
    if free.shape[1] > elements:
        second_errors += (free.shape[1] - elements) * _inverse(user_block).diagonal().real
        free = np.linalg.qr(free.T)[1].T
    coupled = free.shape[1]
    if coupled:
        coupling = (free.conj()[:, :, None] * gram[:, None, :]).reshape(elements, -1)
        passed_on = antenna_inverse @ coupling
        heard_tiled = np.tile(heard, (coupled, coupled))
        # The users' information is what the antennas' hop leaves of it: a Schur complement.
        covariance = _inverse(np.kron(np.eye(coupled), user_block) - heard_tiled * (coupling.conj().T @ passed_on))
        from_users = passed_on @ (covariance * heard_tiled.conj())
        first_errors += (from_users * passed_on.conj()).sum(axis=1).real
        second_errors += covariance.diagonal().real.reshape(coupled, elements).sum(axis=0)
        mixed = ((passed_on * heard_tiled[:elements]) @ covariance).reshape(elements, coupled, elements)
        cross = -2 * np.einsum("nmn,nm->", mixed, free).real
    cascade = first_errors @ power(second).sum(axis=1) + second_errors @ heard.diagonal().real + cross
    return Bound(float(first_errors.sum()), float(second_errors.sum()), float(cascade))


def cascade_bound(ris_to_bs: Array, users_to_ris: Array, training: Training) -> float:
    """The bound on the cascade's squared error per unit of noise; NaN where it is infinite or too slow to draw live."""
    antennas = len(ris_to_bs)
    users = users_to_ris.shape[1]
    if training.is_orthogonal:
        return float((antennas + users - 1) * np.sum(1 / training.column_energy))
    unknowns = training.elements * max(min(antennas, users) - 1, 1)
    if unknowns > _MAX_LIVE_UNKNOWNS:
        return np.nan
    # The cascade's bound is the same with the hops swapped, and the smaller one is cheaper to invert.
    hops = (ris_to_bs, users_to_ris) if users <= antennas else (users_to_ris.T, ris_to_bs.T)
    try:
        return _unit_bound(*hops, training.gram).cascade
    except np.linalg.LinAlgError:
        return np.nan


def _inverse(matrix: Array) -> Array:
    factor, failed = lapack.zpotrf(matrix, lower=True)
    if failed or (power(factor.diagonal()) < _SINGULAR * matrix.diagonal().real).any():
        raise np.linalg.LinAlgError
    lower = np.tril(lapack.zpotri(factor, lower=True)[0])
    return lower + np.tril(lower, -1).conj().T
