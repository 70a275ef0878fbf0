"""Linear precoders at a total power of 1, and the rates that they reach.

A channel is the uplink's (K, M); the downlink is its transpose, so user m receives channel[:, m] @ x.
"""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, noise_power
from risce._errors import RisceError, choose
from risce.beamforming.precoder_kernels import all_precoders, all_rates, user_sinrs
from risce.settings.receiver import PRECODERS


def precoder(channel: ArrayLike, kind: str = "mmse", noise_var: float | None = None) -> Array:
    """The weights (K, M) that send M symbols from K antennas, with a total power of 1.

    With H = conj(channel), "mrt" is H, "zf" is H (H^H H)^+ and "mmse" is H (H^H H + M noise_var I)^-1.
    """
    kind = choose("precoder", kind, PRECODERS)
    matrix = complex_array("channel", channel, "antennas, users")
    if kind == "mmse" and noise_var is None:
        raise RisceError("the MMSE precoder needs noise_var, the users' noise power")
    weights = all_precoders(matrix.copy(), noise_power(noise_var or 0.0))
    return weights[PRECODERS.index(kind)]


def sum_rate(channel: ArrayLike, weights: ArrayLike, noise_var: float) -> float:
    """sum_m log2(1 + SINR_m) in bit/s/Hz, when `weights` (K, M) send over `channel` (K, M)."""
    matrix = complex_array("channel", channel, "antennas, users")
    sent = complex_array("weights", weights, "antennas, users")
    if matrix.shape != sent.shape:
        raise RisceError(f"channel {matrix.shape} and weights {sent.shape} must have the same shape")
    return float(np.log2(1 + sinr(matrix, sent, noise_power(noise_var))).sum())


def sinr(channel: Array, weights: Array, noise_var: float) -> Array:
    """Each user's signal over interference plus noise, (M,)."""
    return user_sinrs(_plain_copy(channel), _plain_copy(weights), float(noise_var))


def precoded_rates(believed: Array, actual: Array, noise_vars: ArrayLike) -> Array:
    """The sum rates (..., 3) on the `actual` channels under each precoder, made from the `believed` ones."""
    *stack, antennas, users = believed.shape
    believed = _plain_copy(believed).reshape(-1, antennas, users)
    actual = _plain_copy(actual).reshape(-1, antennas, users)
    noises = np.full(stack, noise_vars, float).reshape(-1)
    return all_rates(believed, actual, noises).reshape(*stack, len(PRECODERS))


def _plain_copy(values: Array) -> Array:
    """Numba compiles a kernel anew for each type and layout of array, so it gets only this one."""
    return np.array(values, complex, order="C")
