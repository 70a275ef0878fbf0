"""Standing in for the training slots that a burst has spoilt.

Three things say what such a slot should have held: the slot itself, the same slot of the frame before, and the fit to
the other slots. Each counts by the inverse of its variance.
"""

from collections.abc import Callable

import numpy as np

from risce._arrays import TINY, Array, power

# Each round halves the error that is left when the fit has half of its equations to spare.
_MOST_ROUNDS = 30
# The rounds end when the slots move by less than this share of the noise.
_SETTLED = 0.05
# Fewer sound slots than this cannot show how well the frame before still fits.
_LEAST_SOUND = 4


def fill_spoilt(
    z: Array, excess: Array, noise: float, earlier: Array | None, predict: Callable[[Array], Array], spare_share: float
) -> tuple[Array, float]:
    """Mend z (P, K, M), whose slots have `excess` (P,) beyond `noise`. Returns it, and the noise that it is left with.

    `predict` fits a frame and gives back its slots. It has `spare_share` of its equations to spare when none is spoilt.
    """
    is_spoilt = excess > 0
    z = z.copy()
    variances = noise + excess[is_spoilt].astype(float)
    if earlier is not None and np.count_nonzero(~is_spoilt) >= _LEAST_SOUND:
        carried, variance = _carried_over(earlier, z, ~is_spoilt, noise)
        weights = (variances / (variances + variance))[:, None, None]
        z[is_spoilt] += weights * (carried[is_spoilt] - z[is_spoilt])
        variances = np.maximum(variances * variance / (variances + variance), noise)
    trust = noise / variances
    spare_share -= (1 - trust).sum() / len(z)
    if spare_share > 0:
        seen = z[is_spoilt]
        for _ in range(_MOST_ROUNDS):
            before = z[is_spoilt]
            predicted = predict(z)[is_spoilt]
            z[is_spoilt] = predicted + trust[:, None, None] * (seen - predicted)
            if power(z[is_spoilt] - before).mean() < _SETTLED * noise * spare_share**2:
                break
        variances = np.minimum(variances, noise / spare_share)
    return z, noise + (variances - noise).sum() / len(z)


def _carried_over(earlier: Array, z: Array, is_sound: Array, noise: float) -> tuple[Array, float]:
    """The `earlier` frame with each user's phase and each direct path as they are now, and its variance from `z`."""
    earlier = earlier - earlier[is_sound].mean(axis=0, dtype=complex)
    mean = z[is_sound].mean(axis=0)
    matches = (earlier[is_sound].conj() * (z[is_sound] - mean)).sum(axis=(0, 1))
    carried = mean + earlier * matches / (np.abs(matches) + TINY)
    return carried, max(power(carried - z)[is_sound].mean() - noise, noise)
