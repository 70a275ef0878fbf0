"""Linear precoders at a total power of 1, and the rates that they reach.

A channel is the uplink's (K, M); the downlink is its transpose, so user m receives channel[:, m] @ x.
Every function also takes stacks of channels, (..., K, M).
"""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, noise_power, power
from risce._errors import RisceError, choose
from risce.settings.receiver import PRECODERS

# Directions weaker than this share of the strongest are rounding error, which ZF must not invert.
_SINGULAR = 1e-6


def precoder(channel: ArrayLike, kind: str = "mmse", noise_var: float | None = None) -> Array:
    """The weights (K, M) that send M symbols from K antennas, with a total power of 1.

    With H = conj(channel), "mrt" is H, "zf" is H (H^H H)^+ and "mmse" is H (H^H H + M noise_var I)^-1.
    """
    kind = choose("precoder", kind, PRECODERS)
    matrix = complex_array("channel", channel, "antennas, users")
    if kind == "mmse" and noise_var is None:
        raise RisceError("the MMSE precoder needs noise_var, the users' noise power")
    return all_precoders(matrix, np.array(noise_power(noise_var or 0.0)))[PRECODERS.index(kind)]


def sum_rate(channel: ArrayLike, weights: ArrayLike, noise_var: float) -> float:
    """sum_m log2(1 + SINR_m) in bit/s/Hz, when `weights` (K, M) send over `channel` (K, M)."""
    matrix = complex_array("channel", channel, "antennas, users")
    sent = complex_array("weights", weights, "antennas, users")
    if matrix.shape != sent.shape:
        raise RisceError(f"channel {matrix.shape} and weights {sent.shape} must have the same shape")
    return float(rates(matrix, sent, np.array(noise_power(noise_var))))


def all_precoders(channels: Array, noise_vars: Array) -> Array:
    """MRT, ZF and MMSE weights from one decomposition: (3, ..., K, M) for `noise_vars` (...)."""
    left, values, right = np.linalg.svd(channels.conj().astype(complex), full_matrices=False)
    strongest = np.maximum(values[..., :1], 1e-150)
    values = values / strongest
    usable = values > _SINGULAR
    loading = channels.shape[-1] * noise_vars[..., None] / strongest**2
    floored = np.maximum(values, _SINGULAR)
    gains = np.stack([values, usable / floored, usable / (floored + np.minimum(loading, 1e30) / floored)])
    # A channel of zeros has no best direction; any weights of the right power will do.
    gains[..., 0] += ~usable[..., 0]
    gains /= np.sqrt(np.square(gains).sum(axis=-1, keepdims=True))
    return (left * gains[..., None, :]) @ right


def sinr(channels: Array, weights: Array, noise_vars: Array) -> Array:
    """Each user's signal over interference plus noise, (..., M)."""
    received = power(channels.swapaxes(-1, -2) @ weights)
    users = np.arange(received.shape[-1])
    wanted = received[..., users, users]
    received[..., users, users] = 0
    return wanted / np.maximum(received.sum(axis=-1) + noise_vars[..., None], 1e-30 * wanted + 1e-300)


def rates(channels: Array, weights: Array, noise_vars: Array) -> Array:
    """The sum rate of each channel in a stack."""
    return np.log2(1 + sinr(channels, weights, noise_vars)).sum(axis=-1)
