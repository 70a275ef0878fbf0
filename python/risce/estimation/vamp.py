"""Algorithm 3: the alternation of ALS, with vector approximate message passing for each hop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.estimation.als import Als
from risce.estimation.kernels.alternation import MESSAGE_PASSING
from risce.estimation.kernels.frame_fit import fit_frame
from risce.estimation.kernels.planar import fill, to_complex

Denoiser = Callable[[Array, float], tuple[Array, float]]
"""(noisy (N, columns), its noise variance) -> (posterior mean, posterior variance), for entries of unit power."""


class Vamp(Als):
    method = "vamp"
    _flags = MESSAGE_PASSING

    def _kernel(self, precision: type) -> Callable[..., tuple[Any, ...]]:
        if not callable(self._options.denoiser):
            return super()._kernel(precision)
        denoise = partial(_denoise, self._options.denoiser, self._training.elements)
        return lambda _, *arguments: fit_frame.py_func(denoise, *arguments)


def _denoise(
    denoiser: Denoiser, elements: int, noisy: Array, variance: float, prior_variance: float, out: Array
) -> float:
    unit = np.sqrt(prior_variance)
    mean, posterior_variance = denoiser(to_complex(noisy, elements, 1 / unit).T, variance / prior_variance)
    if np.shape(mean) != (elements, len(noisy)) or not np.isfinite(mean).all():
        raise RisceError("the denoiser must return a finite mean of its input's shape, and a variance")
    fill(out, np.ascontiguousarray(mean.T, complex), unit)
    return float(np.mean(posterior_variance)) * prior_variance
