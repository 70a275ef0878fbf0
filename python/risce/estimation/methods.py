"""Choosing and preparing an estimator."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import complex_array, noise_power
from risce._errors import RisceError, choose
from risce.estimation.als import Als
from risce.estimation.auto import Auto
from risce.estimation.base import Estimate, Estimator, Options
from risce.estimation.identifiability import require_counts
from risce.estimation.lskrf import Ls, Lskrf
from risce.estimation.partitioned import Partitioned
from risce.estimation.sparse import Sparse
from risce.estimation.training import Training
from risce.estimation.vamp import Denoiser, Vamp

METHODS: dict[str, type[Estimator]] = {
    "als": Als,
    "vamp": Vamp,
    "lskrf": Lskrf,
    "ls": Ls,
    "sparse": Sparse,
    "auto": Auto,
}


def make_estimator(
    phi: ArrayLike,
    antennas: int,
    users: int,
    method: str = "als",
    *,
    direct_path: bool = False,
    surface_shape: tuple[int, int] | None = None,
    noise_var: float | None = None,
    stopping: str = "converged",
    extrapolate: bool = True,
    denoiser: Denoiser | None = None,
    partition: int | None = None,
) -> Estimator:
    """Prepare an estimator for z[p] = direct + ris_to_bs @ diag(phi[p]) @ users_to_ris + noise.

    phi: (P, N), the coefficients that the surface really applies.
    method: "als", "vamp", "lskrf", "ls", "sparse" or "auto".
    direct_path: fit a path that bypasses the surface as well.
    surface_shape: (rows, columns), with the elements row by row; "sparse" and "auto" use it.
    noise_var: of one entry of z; estimated when left out.
    stopping: "converged", or "paper" for at most 20 plain sweeps and a tolerance of 1e-5.
    extrapolate: speed up slow convergence with momentum.
    denoiser: replaces VAMP's Gaussian one: (noisy (N, columns), variance) -> (mean, variance).
    partition: the size of the sub-surfaces that `phi` trains one after another.
    """
    kind = METHODS[choose("method", method, METHODS)]
    training = Training(phi, direct_path)
    require_counts(antennas=antennas, users=users)
    if denoiser is not None and (kind is not Vamp or not callable(denoiser)):
        raise RisceError('a denoiser must be a function, and needs method="vamp"')
    options = Options(
        surface_shape=_checked_shape(surface_shape, training.elements),
        noise_var=None if noise_var is None else noise_power(noise_var),
        stopping=choose("stopping rule", stopping, ("converged", "paper")),
        extrapolate=bool(extrapolate),
        denoiser=denoiser,
    )
    if partition is None:
        return kind(training, antennas, users, options)
    options = replace(options, surface_shape=None)
    return Partitioned(training, antennas, users, partition, lambda part: kind(part, antennas, users, options))


def estimate(z: ArrayLike, phi: ArrayLike, method: str = "als", **options: Any) -> Estimate:
    """Estimate both hops from despread pilots `z` (P, K, M). The options are `make_estimator`'s."""
    frame = complex_array("z", z, "patterns, antennas, users")
    patterns = complex_array("phi", phi, "patterns, elements")
    if len(frame) != len(patterns):
        raise RisceError(
            f"z has {len(frame)} patterns but phi has {len(patterns)}; their first axes must match in shape"
        )
    return make_estimator(patterns, frame.shape[1], frame.shape[2], method, **options)(frame)


def _checked_shape(shape: tuple[int, int] | None, elements: int) -> tuple[int, int] | None:
    if shape is None:
        return None
    if np.shape(shape) != (2,) or min(shape) < 1 or shape[0] * shape[1] != elements:
        raise RisceError(f"surface_shape must be (rows, columns) with {elements} elements in all, not {shape!r}")
    return int(shape[0]), int(shape[1])
