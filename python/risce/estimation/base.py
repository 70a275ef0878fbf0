"""The interface that all estimators share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, noise_power, power
from risce._errors import RisceError
from risce.estimation.training import Training
from risce.model.drops import Drop
from risce.model.estimate import Estimate

_SINGLE = np.dtype(np.complex64)
_DOUBLE = np.dtype(complex)
# Slots that differ by less than this share of their size differ by rounding alone.
ROUNDING = 1e-12
OUT_OF_RANGE = "z is too large or too small to square; scale it towards 1"


class EmptyFrameError(RisceError):
    """The fault lies in this one frame, which holds nothing to estimate from. A receiver drops it and goes on."""

    def __init__(self, message: str, drop: Drop = Drop.NO_SIGNAL) -> None:
        super().__init__(message)
        self.drop = drop


@dataclass(frozen=True)
class Options:
    """The options of `make_estimator` that only some methods read."""

    surface_shape: tuple[int, int] | None = None
    noise_var: float | None = None
    stopping: str = "converged"
    extrapolate: bool = True
    denoiser: object = None


class Estimator(ABC):
    """Prepared for one schedule, and then called once a frame. Make one with `make_estimator`."""

    method: str
    _reads_single_precision = False
    """Whether `_estimate` takes complex64 as it comes. Otherwise it gets complex128."""

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        self._training = training
        self._options = options
        self._shape = (training.patterns, antennas, users)
        self._dtypes = (_SINGLE, _DOUBLE) if self._reads_single_precision else (_DOUBLE,)

    def __call__(self, z: ArrayLike, *, noise_var: float | None = None, start: Estimate | None = None) -> Estimate:
        """Estimate the channels from despread pilots `z` (P, K, M).

        `noise_var` applies to this frame only. Iterative methods begin from `start`, an earlier estimate.
        """
        # Converting takes as long as a small fit, so a frame that the kernels can read goes straight in.
        if type(z) is np.ndarray and z.dtype in self._dtypes and z.shape == self._shape:
            frame = z if z.flags.carray else z.copy()
        else:
            frame = self._as_frame(z)
        if start is not None and start.users_to_ris.shape != (self._training.elements, self._shape[2]):
            raise RisceError("start must be an estimate of the same number of elements and users")
        known_noise = self._options.noise_var if noise_var is None else noise_power(noise_var)
        return self._estimate(frame, known_noise, start)

    def _as_frame(self, z: ArrayLike) -> Array:
        is_double = type(z) is np.ndarray and z.dtype == _DOUBLE
        frame = np.asarray(z) if is_double else complex_array("z", z, "patterns, antennas, users")
        require_shape(frame, self._shape)
        return np.require(frame, requirements=["C", "A", "W"])

    @abstractmethod
    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        """Fit a frame of the right shape. It calls `_check_values`, or finds bad values on its own way."""

    def _check_values(self, z: Array) -> None:
        z = complex_array("z", z, "patterns, antennas, users")
        if not z.any():
            raise EmptyFrameError("z is all zeros; check that the users are sending and the receiver is connected")
        if self._training.direct_path and np.abs(z - z[0]).max() <= ROUNDING * np.abs(z).max():
            raise EmptyFrameError(
                "z is the same under every pattern; check that the surface is switching", Drop.STUCK_SURFACE
            )


def require_shape(z: Array, shape: tuple[int, int, int]) -> None:
    if z.shape != shape:
        raise RisceError(f"z must have shape (patterns, antennas, users) = {shape}, not {z.shape}")


def unknown_noise(z: Array) -> tuple[float, float]:
    """(noise_var, predicted_nmse) when a fit has no equation to spare: for all it knows, z is noise."""
    return float(power(z).mean()), 1.0
