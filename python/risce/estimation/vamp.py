"""Algorithms 2 and 3: the alternation of ALS, with vector approximate message passing (VAMP) for each hop.

`pass_messages` and `alternating_vamp` are the plain forms, for reading and for tests. `Vamp` is the estimator, which
runs their compiled form from `kernels`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce.estimation.als import Als, alternating_least_squares
from risce.estimation.kernels.frame_fit import fit_frame
from risce.estimation.kernels.message_passing import AGREEMENT, MAX_PASSES, PlanarDenoiser
from risce.estimation.kernels.planar import fill, to_complex

Denoiser = Callable[[Array, float], tuple[Array, float]]
"""(noisy (N, columns), its noise variance) -> (posterior mean, posterior variance), for entries of unit power."""


def gaussian_prior(noisy: Array, variance: float) -> tuple[Array, float]:
    """The paper's denoiser, for entries that are CN(0, 1)."""
    return noisy / (1 + variance), variance / (1 + variance)


def pass_messages(sensing: Array, observed: Array, noise_var: float, denoise: Denoiser = gaussian_prior) -> Array:
    """Algorithm 2: the hop (N, columns), with entries of unit power, from observed = sensing @ hop + noise.

    A linear step and the denoiser take turns, and each tells the other only what that one does not know yet.
    The paper's indices have slips, so this follows Rangan, Schniter and Fletcher,
    "Vector Approximate Message Passing".
    """
    elements = sensing.shape[1]
    mean = np.zeros((elements, observed.shape[1]))
    variance = 1.0
    for _ in range(MAX_PASSES):
        covariance = np.linalg.inv(sensing.conj().T @ sensing / noise_var + np.eye(elements) / variance)
        linear = covariance @ (sensing.conj().T @ observed / noise_var + mean / variance)
        mean, variance = _extrinsic(linear, covariance.trace().real / elements, mean, variance)
        denoised, denoised_variance = denoise(mean, variance)
        if power(denoised - linear).sum() <= AGREEMENT * power(denoised).sum():
            break
        mean, variance = _extrinsic(denoised, denoised_variance, mean, variance)
    return denoised


def _extrinsic(posterior: Array, posterior_variance: float, prior: Array, prior_variance: float) -> tuple[Array, float]:
    """Divide one Gaussian by the other."""
    variance = 1 / (1 / posterior_variance - 1 / prior_variance)
    return variance * (posterior / posterior_variance - prior / prior_variance), variance


def alternating_vamp(
    z: Array, phi: Array, users_to_ris: Array, noise_var: float, denoise: Denoiser = gaussian_prior
) -> tuple[Array, Array]:
    """Algorithm 3, which is Algorithm 1 with Algorithm 2 in place of each least-squares step."""
    return alternating_least_squares(z, phi, users_to_ris, partial(pass_messages, noise_var=noise_var, denoise=denoise))


class Vamp(Als):
    """With a denoiser of the user's, the kernel's outer loops run as Python so that they can call it."""

    method = "vamp"
    _passes_messages = True

    def _kernel(
        self, precision: type, has_solver: bool
    ) -> tuple[Callable[..., tuple[Any, ...]], PlanarDenoiser | None]:
        if not callable(self._options.denoiser):
            return super()._kernel(precision, has_solver)
        return fit_frame.py_func, partial(_denoise_planar, self._options.denoiser, self._training.elements)


def _denoise_planar(
    denoiser: Denoiser, elements: int, noisy: Array, variance: float, prior_variance: float, out: Array
) -> float:
    unit = np.sqrt(prior_variance)
    mean, posterior_variance = denoiser(to_complex(noisy, elements, 1 / unit).T, variance / prior_variance)
    if np.shape(mean) != (elements, len(noisy)) or not np.isfinite(mean).all():
        raise RisceError("the denoiser must return a finite mean of its input's shape, and a variance")
    fill(out, np.ascontiguousarray(mean.T, complex), unit)
    return float(np.mean(posterior_variance)) * prior_variance
