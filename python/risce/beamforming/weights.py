"""From a decision to the weights that are sent, and the SINR that they should reach."""

import numpy as np

from risce._arrays import TINY, Array, power
from risce.beamforming.precoder_kernels import LEAST_UNWANTED
from risce.beamforming.precoders import precoded_rates, precoder, sum_rate
from risce.model.decision import Decision
from risce.settings.receiver import PRECODERS

# A column with less of the power than this is a silent user's rounding error, and points nowhere.
_LEAST_COLUMN_POWER = 1e-24


def downlink_weights(band: Array, decision: Decision, kind: str) -> Array:
    """The weights (F, K, M) for `band` (F, K, M), with a power of 1 at each subcarrier."""
    return served_weights(band, kind, decision.noise_var, decision.error_var, decision.powers)


def predicted_sinr(band: Array, weights: Array, decision: Decision) -> Array:
    """Each user's SINR (F, M) on the true channel, of which `band` is an estimate. It errs on the low side.

    The error leaks a share of every stream to every user. A pattern that was chosen from the estimate also adds up
    its errors in its own favour, so the wanted amplitude counts as one standard deviation less than it seems.
    """
    gains = stream_gains(band, weights)
    sent = power(weights).sum(axis=1)
    seeming = np.sqrt(np.diagonal(gains, axis1=1, axis2=2))
    wanted = np.maximum(seeming - np.sqrt(decision.error_var * sent), 0) ** 2
    leaked = decision.error_var * sent.sum(axis=1, keepdims=True)
    unwanted = without_diagonal(gains).sum(axis=2) + leaked + decision.noise_var
    return wanted / np.maximum(unwanted, LEAST_UNWANTED * wanted + TINY)


def served_weights(band: Array, kind: str, noise_var: float, error_var: float, powers: Array | None) -> Array:
    """The precoder of the served users alone, with its columns scaled to `powers` (M,). None leaves it as it is."""
    if powers is None:
        return precoder(band, kind, noise_var, error_var)
    served = np.flatnonzero(powers)
    own = precoder(band[:, :, served], kind, noise_var, error_var)
    scaled = unit_columns(own) * np.sqrt(powers[served])
    weights = np.zeros(band.shape, complex)
    # Where a served user is silent, the others get its power.
    weights[:, :, served] = scaled / np.sqrt(power(scaled).sum(axis=(1, 2), keepdims=True) + TINY)
    return weights


def served_rates(believed: Array, actual: Array, noise_var: float, error_var: float, powers: Array | None) -> Array:
    """The sum rates (3,) on the `actual` band under each precoder, made from the `believed` one."""
    if powers is None:
        return precoded_rates(believed, actual, noise_var, error_var).mean(axis=0)
    every_kind = (served_weights(believed, kind, noise_var, error_var, powers) for kind in PRECODERS)
    return np.array([sum_rate(actual, weights, noise_var) for weights in every_kind])


def unit_columns(weights: Array) -> Array:
    """Each user's direction (F, K, M), or zeros if it has none."""
    sent = power(weights).sum(axis=1, keepdims=True)
    return weights / np.sqrt(np.where(sent > _LEAST_COLUMN_POWER, sent, np.inf))


def stream_gains(band: Array, weights: Array) -> Array:
    """(F, M, M): the power that user m, on the rows, receives of each stream."""
    return power(band.swapaxes(1, 2) @ weights)


def without_diagonal(gains: Array) -> Array:
    return gains * (1 - np.eye(gains.shape[-1]))
