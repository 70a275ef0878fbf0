"""The pattern that gives a fitted channel the most power, or the least."""

import numpy as np

from risce._arrays import Array, complex_normal, power
from risce.beamforming.gain import furthest_along, maximise_gain

PEAK = "peak"
NULL = "null"
SEEKS = PEAK, NULL
# A switch that gains less than this share of the power is rounding.
_ROUNDING = 1e-12
# The search for a band's pattern takes so many steps from so many starts. An element keeps its state against a slope
# of less than this share of the usual one.
_CLIMBS = 40
_STARTS = 32
_INERTIA = 0.1


def strongest_pattern(cascade: Array, direct: Array, states: Array | None) -> Array:
    """(N,), for the channel `direct + pattern @ cascade`, whose `cascade` (N, any) may have any columns."""
    scale = np.abs(cascade).max() or 1.0
    cascade = cascade / scale
    direct = direct / scale
    pattern = maximise_gain(cascade.T[None], np.ones((1, len(cascade), 1)), direct[None, :, None], states, None)
    return pattern if states is None else switched(pattern, cascade, direct, states, PEAK, len(cascade))


def fastest_pattern(cascade: Array, direct: Array, basis: Array, noise_var: float, states: Array | None) -> Array:
    """(N,), for the highest mean of log(1 + power / noise) over `cascade` (N, F, any) and `direct` (F, any).

    The most power can leave holes in the band, and has a peak for each cluster of delays. So the search climbs from
    each of the strongest mixtures of `basis` (F, J), which holds all that a pattern changes.
    """
    elements, frequencies, pairs = cascade.shape
    reduced = (cascade.swapaxes(1, 2) @ basis.conj()).reshape(elements, -1)
    strongest = strongest_pattern(reduced, (direct.T @ basis.conj()).ravel(), states)
    mixtures, sizes, _ = np.linalg.svd(reduced, full_matrices=False)
    weights = complex_normal(np.random.default_rng(0), _STARTS, len(sizes)) * sizes
    patterns = np.vstack([strongest, furthest_along(weights @ mixtures.conj().T, states)])
    noise_var += _ROUNDING * power(reduced).sum() / frequencies
    best = strongest
    best_rate = -np.inf
    for _ in range(_CLIMBS):
        fields = direct.T + (patterns @ reduced).reshape(len(patterns), pairs, -1) @ basis.T
        levels = noise_var + power(fields).sum(axis=1)
        rates = np.log(levels).mean(axis=1)
        if rates.max() > best_rate:
            best = patterns[rates.argmax()]
            best_rate = rates.max()
        slopes = ((fields / levels[:, None]) @ basis.conj()).reshape(len(patterns), -1) @ reduced.conj().T
        # The rate is not convex, so a whole step would overshoot.
        patterns = furthest_along(slopes + _INERTIA * np.abs(slopes).mean(axis=1, keepdims=True) * patterns, states)
    return best


def switched(pattern: Array, cascade: Array, direct: Array, states: Array, seek: str, most: int) -> Array:
    """Switch up to `most` elements of `pattern`, each time the one that does most for a peak or a null."""
    pattern = pattern.copy()
    sign = 1 if seek == PEAK else -1
    energies = power(cascade).sum(axis=1, keepdims=True)
    field = direct + pattern @ cascade
    for _ in range(most):
        changes = states - pattern[:, None]
        gains = sign * (2 * (changes * (cascade @ field.conj())[:, None]).real + power(changes) * energies)
        element, state = np.unravel_index(gains.argmax(), gains.shape)
        if not gains[element, state] > _ROUNDING * power(field).sum():
            break
        field = field + changes[element, state] * cascade[element]
        pattern[element] = states[state]
    return pattern
