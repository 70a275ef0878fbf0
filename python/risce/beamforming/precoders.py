"""Linear precoders at a total power of 1, and the rates that they reach.

A channel is the uplink's (K, M); the downlink is its transpose, so user m receives channel[:, m] @ x.
A band of channels is (F, K, M), and each of its subcarriers has a power of 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, noise_power
from risce._errors import RisceError, choose
from risce.beamforming.precoder_kernels import all_rates, band_precoders, band_sinrs
from risce.beamforming.subcarriers import across, as_band, matrices
from risce.settings.receiver import PRECODERS


def precoder(channel: ArrayLike, kind: str = "mmse", noise_var: float | None = None, error_var: float = 0.0) -> Array:
    """The weights (K, M) that send M symbols from K antennas, with a total power of 1.

    With H = conj(channel), "mrt" is H, "zf" is H (H^H H)^+ and "mmse" is H (H^H H + M noise_var I)^-1.
    A band of channels (F, K, M) gets weights (F, K, M), each subcarrier its own.

    error_var: the variance of the error in one entry of `channel`. Only a = 1 - error_var / mean |channel|^2 of the
        estimate is then channel, and "mmse" puts (noise_var + a error_var) / a^2 in place of noise_var.
        Where noise then outweighs interference and MRT promises the higher sum rate, it gives MRT's weights.
    """
    kind = choose("precoder", kind, PRECODERS)
    matrix = matrices("channel", channel, "antennas, users")
    if kind == "mmse" and noise_var is None:
        raise RisceError("the MMSE precoder needs noise_var, the users' noise power")
    noise = noise_power(noise_var or 0.0)
    weights = band_precoders(as_band(matrix).copy(), noise, error_power(error_var), PRECODERS.index(kind))
    return weights if matrix.ndim == 3 else weights[0]


def error_power(value: float) -> float:
    """Return `value` as an error's variance, which has the same limits as the noise's."""
    try:
        return noise_power(value)
    except RisceError:
        raise RisceError(f"error_var must be a finite number, zero or above, not {value!r}") from None


def sum_rate(channel: ArrayLike, weights: ArrayLike, noise_var: float) -> float:
    """sum_m log2(1 + SINR_m) in bit/s/Hz, when `weights` (K, M) send over `channel` (K, M).

    For a band of channels (F, K, M) it is the mean over the subcarriers, under weights (F, K, M) or the same on all.
    """
    band = as_band(matrices("channel", channel, "antennas, users"))
    sent = as_band(matrices("weights", weights, "antennas, users"))
    if band.shape[1:] != sent.shape[1:] or len(sent) not in (1, len(band)):
        raise RisceError(
            f"channel {np.shape(channel)} and weights {np.shape(weights)} must have the same shape; "
            "only the weights may leave out the frequency axis"
        )
    return float(np.log2(1 + sinr(band, sent, noise_power(noise_var))).sum()) / len(band)


def sinr(channel: Array, weights: Array, noise_var: float) -> Array:
    """Each user's signal over interference plus noise: (M,), or (F, M) for a band of channels."""
    band = as_band(_plain_copy(channel))
    sent = across(len(band), as_band(_plain_copy(weights)))
    if sent.shape != band.shape:  # The kernel would read beyond the weights.
        raise RisceError(f"weights {np.shape(weights)} do not fit the channel {np.shape(channel)}; make them from it")
    ratios = band_sinrs(band, sent, float(noise_var))
    return ratios if np.ndim(channel) == 3 else ratios[0]


def band_sinr(sinrs: Array) -> Array:
    """(M,): the SINR that would give a flat channel the mean rate of `sinrs` (F, M)."""
    return np.expm1(np.log1p(sinrs).mean(axis=0))


def precoded_rates(believed: Array, actual: Array, noise_vars: ArrayLike, error_vars: ArrayLike = 0.0) -> Array:
    """The sum rates (..., 3) on the `actual` channels under each precoder, made from the `believed` ones."""
    *stack, antennas, users = believed.shape
    believed = _plain_copy(believed).reshape(-1, antennas, users)
    actual = _plain_copy(actual).reshape(-1, antennas, users)
    noises = np.full(stack, noise_vars, float).reshape(-1)
    errors = np.full(stack, error_vars, float).reshape(-1)
    return all_rates(believed, actual, noises, errors).reshape(*stack, len(PRECODERS))


def _plain_copy(values: Array) -> Array:
    """Numba compiles a kernel anew for each type and layout of array, so it gets only this one."""
    return np.array(values, complex, order="C")
