"""Array helpers that every layer uses."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from risce._errors import RisceError

Array = NDArray[Any]

TINY = 1e-300
"""Keeps a divisor above zero, and changes no value that means anything."""


def complex_array(name: str, value: ArrayLike, axes: str) -> Array:
    """Return `value` as a finite complex array with one axis for each name in `axes` ("rows, columns")."""
    try:
        array = np.ascontiguousarray(value, dtype=np.complex128)
    except (TypeError, ValueError):
        raise RisceError(f"{name} must be an array of numbers with shape ({axes})") from None
    if array.ndim != axes.count(",") + 1 or array.size == 0:
        raise RisceError(f"{name} must have shape ({axes}), not {np.shape(value)}")
    if not np.isfinite(array).all():
        raise RisceError(f"{name} contains NaN or infinity; remove or replace those values")
    return array


def noise_power(value: float) -> float:
    """Return `value` as a noise variance, which is finite and not negative."""
    try:
        if 0 <= float(value) < np.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise RisceError(f"noise_var must be a finite number, zero or above, not {value!r}")


def power(values: Array) -> Array:
    """|values|^2 in double precision, where a channel of 1e-9 survives being squared twice."""
    return np.square(values.real, dtype=np.float64) + np.square(values.imag, dtype=np.float64)


def energy(values: Array) -> float:
    """The sum of |values|^2, in their own precision."""
    return float(np.vdot(values, values).real)


def float_parts(values: Array) -> Array:
    """Single-precision complex `values` with I and Q side by side on the last axis. Only read it: it may be a copy."""
    try:
        return values.view(np.float32)
    except ValueError:  # Before 1.23, NumPy gives such a view only of an array that is contiguous throughout.
        return np.ascontiguousarray(values).view(np.float32)


def decibels(ratio: ArrayLike) -> Any:
    """10 log10(ratio), floored at -300 dB."""
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Circular Gaussian values of unit variance."""
    return (rng.standard_normal((*shape, 2)) * np.sqrt(0.5)).view(np.complex128)[..., 0]
