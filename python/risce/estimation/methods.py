"""Choosing and preparing an estimator."""

from dataclasses import replace
from importlib import import_module
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, noise_power
from risce._errors import RisceError, choose
from risce.estimation.base import Estimator, Options
from risce.estimation.identifiability import require_counts
from risce.estimation.partitioned import Partitioned
from risce.estimation.training import Training
from risce.estimation.vamp import Denoiser, Vamp
from risce.model.estimate import Estimate
from risce.model.pattern_table import PatternTable
from risce.settings.estimators import METHODS


def make_estimator(
    phi: ArrayLike | PatternTable,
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
    method: a name such as "als", "vamp" or "sparse"; docs/estimators.md compares them all.
    direct_path: fit a path that bypasses the surface as well.
    surface_shape: (rows, columns), with the elements row by row; "sparse" and "auto" use it.
    noise_var: of one entry of z; estimated when left out.
    stopping: "converged", or "paper" for at most 20 plain iterations and a tolerance of 1e-5.
    extrapolate: speed up slow convergence with momentum.
    denoiser: replaces VAMP's Gaussian one: (noisy (N, columns), variance) -> (mean, variance).
    partition: the size of the sub-surfaces that `phi` trains one after another.
    """
    kind = estimator_class(method)
    training = Training(phi, direct_path)
    require_counts(antennas=antennas, users=users)
    if denoiser is not None and (not issubclass(kind, Vamp) or not callable(denoiser)):
        raise RisceError('a denoiser must be a function, and needs method="vamp"')
    options = Options(
        surface_shape=checked_shape(surface_shape, training.elements),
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
    frame = z if _is_frame(z) else complex_array("z", z, "patterns, antennas, users")
    patterns = complex_array("phi", phi, "patterns, elements")
    if len(frame) != len(patterns):
        raise RisceError(
            f"z has {len(frame)} patterns but phi has {len(patterns)}; their first axes must match in shape"
        )
    _, antennas, users = frame.shape
    estimator = make_estimator(patterns, antennas, users, method, **options)
    return estimator(frame)


def _is_frame(z: ArrayLike) -> TypeGuard[Array]:
    """Whether an estimator can take `z` as it is. It then finds bad values itself."""
    return type(z) is np.ndarray and z.dtype.kind == "c" and z.ndim == 3 and z.size > 0


def estimator_class(method: str) -> type[Estimator]:
    entry = METHODS[choose("method", method, METHODS)]
    module, _, name = entry.home.rpartition(".")
    return getattr(import_module(f"risce.estimation.{module}"), name)


def checked_shape(shape: tuple[int, int] | None, elements: int) -> tuple[int, int] | None:
    if shape is None:
        return None
    if np.shape(shape) != (2,) or min(shape) < 1 or shape[0] * shape[1] != elements:
        raise RisceError(f"surface_shape must be (rows, columns) with {elements} elements in all, not {shape!r}")
    return int(shape[0]), int(shape[1])
