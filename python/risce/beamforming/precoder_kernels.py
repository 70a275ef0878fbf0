"""The compiled part of `precoders`. It stands apart so that a change to the settings does not recompile it."""

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import compiled
from risce.beamforming.decomposition import decomposed

# The precoders, in the order of `settings.receiver.PRECODERS`.
_KINDS = 3
_MRT, _ZF, _MMSE = range(_KINDS)
# Directions weaker than this share of the strongest are rounding error, which ZF must not invert.
_SINGULAR = 1e-6
# Stands in for the singular value of a channel of zeros, and survives being squared.
_LEAST_STRENGTH = 1e-150
# At this loading MMSE has long become MRT; far above it, the squares of its gains would underflow.
_MAX_LOADING = 1e30
# An estimate that is all error counts as this share of channel, at which MMSE is MRT.
_LEAST_TRUSTED = 1e-9
# Above this loading noise outweighs interference, and the power that MMSE gives weak users may cost more than it gains.
_FAINT_LOADING = 0.5
# With no noise, what is unwanted still counts as this share of the signal, so that the SINR is finite.
LEAST_UNWANTED = 1e-30


@compiled
def all_precoders(channel: Array, noise_var: float, error_var: float) -> Array:
    """MRT, ZF and MMSE weights (3, K, M) from one decomposition."""
    antennas, users = channel.shape
    left, values, right = decomposed(channel)
    best = np.argmax(values)
    strongest = max(values[best], _LEAST_STRENGTH)
    entry_power = TINY
    for value in values:
        entry_power += value**2 / (antennas * users)
    # The truth is expected to be this share of the estimate, plus an error of `trusted * error_var`.
    trusted = max(1 - error_var / entry_power, _LEAST_TRUSTED)
    unwanted = (noise_var + trusted * error_var) / trusted**2
    loading = min(users * unwanted / strongest**2, _MAX_LOADING)
    weights = np.zeros((_KINDS, antennas, users), np.complex128)
    gains = np.zeros((_KINDS, len(values)))
    # A channel of zeros has no best direction; any weights of the right power will do.
    gains[:, best] = 1
    for direction, value in enumerate(values / strongest):
        if value > _SINGULAR:
            gains[_MRT, direction] = value
            gains[_ZF, direction] = 1 / value
            gains[_MMSE, direction] = 1 / (value + loading / value)
    for kind in range(_KINDS):
        norm = 0.0
        for gain in gains[kind]:
            norm += gain**2
        for direction in range(len(values)):
            for antenna in range(antennas):
                column = left[antenna, direction] * (gains[kind, direction] / np.sqrt(norm))
                for user in range(users):
                    weights[kind, antenna, user] += (column * right[direction, user]).conjugate()
    is_faint_estimate = error_var > 0 and loading > _FAINT_LOADING
    if is_faint_estimate and _rate(channel, weights[_MRT], unwanted) > _rate(channel, weights[_MMSE], unwanted):
        for antenna in range(antennas):
            for user in range(users):
                weights[_MMSE, antenna, user] = weights[_MRT, antenna, user]
    return weights


@compiled
def _rate(channel: Array, weights: Array, noise_var: float) -> float:
    rate = 0.0
    for ratio in user_sinrs(channel, weights, noise_var):
        rate += np.log2(1 + ratio)
    return rate


@compiled
def user_sinrs(channel: Array, weights: Array, noise_var: float) -> Array:
    """Each user's signal over interference plus noise, (M,)."""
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
        ratios[user] = wanted / max(unwanted, LEAST_UNWANTED * wanted + TINY)
    return ratios


@compiled
def band_precoders(channels: Array, noise_var: float, error_var: float, kind: int) -> Array:
    """One kind of weights (F, K, M), with a power of 1 at each subcarrier."""
    subcarriers, antennas, users = channels.shape
    weights = np.empty((subcarriers, antennas, users), np.complex128)
    for subcarrier in range(subcarriers):
        every_kind = all_precoders(channels[subcarrier], noise_var, error_var)
        for antenna in range(antennas):
            for user in range(users):
                weights[subcarrier, antenna, user] = every_kind[kind, antenna, user]
    return weights


@compiled
def band_sinrs(channels: Array, weights: Array, noise_var: float) -> Array:
    """Each user's SINR at each subcarrier, (F, M)."""
    subcarriers, _, users = channels.shape
    ratios = np.empty((subcarriers, users))
    for subcarrier in range(subcarriers):
        for user, ratio in enumerate(user_sinrs(channels[subcarrier], weights[subcarrier], noise_var)):
            ratios[subcarrier, user] = ratio
    return ratios


@compiled
def all_rates(believed: Array, actual: Array, noise_vars: Array, error_vars: Array) -> Array:
    """The sum rates (count, 3) on the `actual` channels (count, K, M), with weights made from the `believed` ones."""
    rates = np.zeros((len(believed), _KINDS))
    for index in range(len(believed)):
        weights = all_precoders(believed[index], noise_vars[index], error_vars[index])
        for kind in range(_KINDS):
            rates[index, kind] = _rate(actual[index], weights[kind], noise_vars[index])
    return rates
