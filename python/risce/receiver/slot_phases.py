"""Fitting a phase to each slot and user, for oscillators that wander faster than the references come.

A user's phase error is the same at every antenna and in every element's path. With several antennas and users the
model has equations to spare, and they show it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array, power
from risce.model.channels import Channels
from risce.model.pattern_table import PatternTable

# What the fit leaves must lie along the phase by this many standard deviations more than noise would.
_DEVIATIONS = 5
# With momentum, so many rounds bring the phases to within the noise.
_ROUNDS = 24
_MOMENTUM = 0.6


class SlotPhases(NamedTuple):
    """A frame with its slots' phases taken out."""

    z: Array
    spread: float
    """The phases' RMS, in radians."""
    unseen_error: float
    """The NMSE from the phase errors that look just like a channel, and so stay."""


def remove_slot_phases(
    z: Array, phi: PatternTable, noise: float, fit: Callable[[Array], Channels], spare_share: float, phase_error: float
) -> SlotPhases | None:
    """For z (P, K, M) under the patterns `phi`. None if the phases are steady.

    `phase_error` is the NMSE that the repeated slots show the phases to cause.
    """
    patterns, antennas, _ = z.shape
    predicted = fit(z).under(phi)
    strengths = power(predicted).sum(axis=1) + TINY
    is_heard = z.any(axis=(0, 1))
    along = ((predicted.conj() * z).sum(axis=1).imag ** 2 / strengths).mean(axis=0)
    across = (power(z - predicted).sum(axis=1).mean(axis=0) - along) / (2 * antennas - 1)
    deviation = np.sqrt(2 / (patterns * np.count_nonzero(is_heard)))
    if not along.sum() > (1 + _DEVIATIONS * deviation) * across.sum():
        return None
    # The fit takes its share of the phase error for channel, and then hides as much again of the rest.
    variances = np.maximum(along - across, 0) / (spare_share**2 * strengths.mean(axis=0))
    shrinkage = variances / (variances + noise / (2 * strengths))
    phases = np.zeros_like(strengths)
    ahead = phases
    for _ in range(_ROUNDS):
        channels = fit(z * np.exp(-1j * ahead)[:, None])
        before = phases
        phases = shrinkage * np.angle((channels.under(phi).conj() * z).sum(axis=1))
        ahead = phases + _MOMENTUM * (phases - before)
    signal = z.var(axis=0).sum() + TINY
    # Where all paths arrive from one direction, the fit hides nearly every phase, and only the repeats show them.
    variances = np.maximum(variances, phase_error * signal / strengths.mean(axis=0).sum())
    unseen = _unseen_error(channels, z.mean(axis=0), variances, noise) / patterns
    return SlotPhases(z * np.exp(-1j * phases)[:, None], float(phases[:, is_heard].std()), unseen / signal)


def _unseen_error(channels: Channels, mean: Array, variances: Array, noise: float) -> float:
    """Summed over the elements.

    A user's phase error turns its column of the `mean` channel (K, M). Each element's share of that error is seen only
    as far as no change of the element's own two hops could have made it.
    """
    sizes = power(mean).sum(axis=0)
    turned = mean / np.sqrt(sizes + TINY)
    along_antennas = _unit_rows(channels.ris_to_bs.T).conj() @ turned
    across_antennas = turned.conj().T @ turned - along_antennas.conj()[:, :, None] * along_antennas[:, None]
    from_users = _unit_rows(channels.users_to_ris)
    across_users = np.eye(len(sizes)) - from_users[:, :, None] * from_users.conj()[:, None]
    seen, mixtures = np.linalg.eigh((across_antennas * across_users).real)
    seen = np.clip(seen, 0, 1)
    prior = (variances * sizes) @ mixtures**2
    lost_in_noise = 1 / (1 + 2 * seen * prior / noise)
    not_yet_found = np.exp(-2 * seen * _ROUNDS / (1 - _MOMENTUM))
    return float(((1 - seen) * prior * np.maximum(lost_in_noise, not_yet_found)).sum())


def _unit_rows(rows: Array) -> Array:
    return rows / np.sqrt(power(rows).sum(axis=1, keepdims=True) + TINY)
