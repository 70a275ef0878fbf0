"""An estimate's error against the truth, apart from what no receiver can know: each user's phase and delay."""

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array

# A spectrum this fine finds a delay closely enough for a few of Newton's steps to finish.
_OVERSAMPLING = 8
_NEWTON_STEPS = 3


def true_nmse(cascade: Array, truth: Array, active: Array) -> float:
    """Of cascades (F, N, K, M), over the users that are heard."""
    if not active.all():
        cascade = cascade[..., active]
        truth = truth[..., active]
    turns = _best_turns(np.einsum("fnkm,fnkm->fm", cascade.conj(), truth))
    error = cascade * turns[:, None, None] - truth
    return float(np.vdot(error, error).real / max(np.vdot(truth, truth).real, TINY))


def _best_turns(matches: Array) -> Array:
    """(F, M): for each user, the phase and the delay that follow its `matches` at evenly spaced subcarriers best."""
    if len(matches) == 1:
        return np.exp(1j * np.angle(matches))
    steps = np.arange(len(matches)) - len(matches) // 2
    size = _OVERSAMPLING * len(matches)
    slopes = 2 * np.pi / size * np.abs(scipy.fft.fft(matches, size, axis=0)).argmax(axis=0)
    for _ in range(_NEWTON_STEPS):
        turned = matches * np.exp(-1j * np.outer(steps, slopes))
        turned *= np.exp(-1j * np.angle(turned.sum(axis=0)))
        weights = np.abs(turned) + TINY
        levers = steps[:, None] - steps @ weights / weights.sum(axis=0)
        slopes += (levers * turned.imag).sum(axis=0) / ((levers**2 * weights).sum(axis=0) + TINY)
    ramps = np.exp(1j * np.outer(steps, slopes))
    return ramps * np.exp(1j * np.angle((matches * ramps.conj()).sum(axis=0)))
