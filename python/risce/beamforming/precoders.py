"""Linear precoders at a total power of 1, and the rates that they reach.

A channel is the uplink's (K, M); the downlink is its transpose, so user m receives channel[:, m] @ x.
"""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, noise_power
from risce._compiled import compiled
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
    return _all_precoders(matrix.copy(), noise_power(noise_var or 0.0))[PRECODERS.index(kind)]


def sum_rate(channel: ArrayLike, weights: ArrayLike, noise_var: float) -> float:
    """sum_m log2(1 + SINR_m) in bit/s/Hz, when `weights` (K, M) send over `channel` (K, M)."""
    matrix = complex_array("channel", channel, "antennas, users")
    sent = complex_array("weights", weights, "antennas, users")
    if matrix.shape != sent.shape:
        raise RisceError(f"channel {matrix.shape} and weights {sent.shape} must have the same shape")
    return float(np.log2(1 + sinr(matrix, sent, noise_power(noise_var))).sum())


def sinr(channel: Array, weights: Array, noise_var: float) -> Array:
    """Each user's signal over interference plus noise, (M,)."""
    return _sinr(np.array(channel, complex, order="C"), np.array(weights, complex, order="C"), float(noise_var))


def precoded_rates(believed: Array, actual: Array, noise_vars: ArrayLike) -> Array:
    """The sum rates (..., 3) on the `actual` channels under each precoder, made from the `believed` ones."""
    *stack, antennas, users = believed.shape
    channels = (np.array(each, complex, order="C").reshape(-1, antennas, users) for each in (believed, actual))
    return _precoded_rates(*channels, np.full(stack, noise_vars, float).reshape(-1)).reshape(*stack, len(PRECODERS))


@compiled
def _all_precoders(channel: Array, noise_var: float) -> Array:
    """MRT, ZF and MMSE weights (3, K, M) from one decomposition."""
    antennas, users = channel.shape
    left, values, right = np.linalg.svd(channel, full_matrices=False)
    strongest = max(values[0], 1e-150)
    loading = min(users * noise_var / strongest**2, 1e30)
    weights = np.zeros((3, antennas, users), np.complex128)
    gains = np.zeros((3, len(values)))
    # A channel of zeros has no best direction; any weights of the right power will do.
    gains[:, 0] = 1
    for direction, value in enumerate(values / strongest):
        if value > _SINGULAR:
            gains[0, direction] = value
            gains[1, direction] = 1 / value
            gains[2, direction] = 1 / (value + loading / value)
    for kind in range(3):
        norm = 0.0
        for gain in gains[kind]:
            norm += gain**2
        for direction in range(len(values)):
            for antenna in range(antennas):
                column = left[antenna, direction] * (gains[kind, direction] / np.sqrt(norm))
                for user in range(users):
                    weights[kind, antenna, user] += (column * right[direction, user]).conjugate()
    return weights


@compiled
def _sinr(channel: Array, weights: Array, noise_var: float) -> Array:
    ratios = np.empty(channel.shape[1])
    for user in range(len(ratios)):
        wanted = 0.0
        unwanted = noise_var
        for stream in range(len(ratios)):
            gain = 0j
            for antenna in range(len(channel)):
                gain += channel[antenna, user] * weights[antenna, stream]
            if stream == user:
                wanted = gain.real**2 + gain.imag**2
            else:
                unwanted += gain.real**2 + gain.imag**2
        ratios[user] = wanted / max(unwanted, 1e-30 * wanted + 1e-300)
    return ratios


@compiled
def _precoded_rates(believed: Array, actual: Array, noise_vars: Array) -> Array:
    rates = np.zeros((len(believed), 3))
    for index in range(len(believed)):
        weights = _all_precoders(believed[index], noise_vars[index])
        for kind in range(3):
            for ratio in _sinr(actual[index], weights[kind], noise_vars[index]):
                rates[index, kind] += np.log2(1 + ratio)
    return rates
