"""A user under a stronger spur, so close that a window shows the two as one tone.

From slot to slot the spur and the user's direct path each turn at a steady rate. With those lines taken out, what is
left follows the sync sequence, and turns at the user's true frequency.
"""

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array, power
from risce.sync.despreading import despread
from risce.sync.spectrum import find_tones, without_tones

# The direct path, a spur or two, and someone moving.
_MOST_LINES = 4
# The sync sequence explains more than this share of a user that is in plain view, or that has been uncovered.
_IN_VIEW = 0.7
_UNCOVERED = 0.5
# Lines are worth looking for only in values that vary this many times more than noise would.
_CLEAR = 10
_OVERSAMPLING = 64
# The lines are measured over so many times the sync slots.
_SPAN = 2


def without_lines(values: Array, noise: float) -> Array:
    """`values` (S, K, tones) without what turns steadily from slot to slot."""
    values = values - values.mean(axis=0)
    for tone in np.flatnonzero(power(values).mean(axis=(0, 1)) > _CLEAR * noise):
        series = np.ascontiguousarray(values[:, :, tone].T)
        constant = np.zeros(1)
        lines = find_tones(series[None], _MOST_LINES, known=constant)
        values[:, :, tone] = without_tones(series, np.concatenate([constant, lines])).T
    return values


def hidden_offsets(windows: Array, starts: Array, frequencies: Array, users: int, signs: Array) -> Array:
    """How far a user really is from each of the first `users` of `frequencies`; NaN where there clearly is none.

    `windows` (S, K, T) begin with the sync slots, whose sequence is `signs`.
    """
    count = _SPAN * len(signs)
    fitted = despread(windows[:count], frequencies, users)
    turns = np.exp(-1j * np.outer(starts[:count] - starts[0], frequencies[:users]))
    values = fitted.values[..., :users] * turns[:, None].astype(np.complex64)
    sync = values[: len(signs)] - values[: len(signs)].mean(axis=0)
    explained = power(np.tensordot(signs, sync, 1)).sum(axis=0) / len(signs)
    is_hidden = explained < _IN_VIEW * power(sync).sum(axis=(0, 1))
    is_hidden &= power(sync).mean(axis=(0, 1)) > _CLEAR * fitted.noise
    offsets = np.zeros(users)
    rates = 2 * np.pi * scipy.fft.fftfreq(_OVERSAMPLING * len(signs), np.diff(starts).mean())
    for user in np.flatnonzero(is_hidden):
        left = without_lines(values[..., [user]], fitted.noise)[: len(signs), :, 0]
        matches = power(scipy.fft.fft(left * signs[:, None], len(rates), axis=0)).sum(axis=1)
        is_uncovered = matches.max() > _UNCOVERED * len(signs) * power(left).sum() + TINY
        offsets[user] = rates[matches.argmax()] if is_uncovered else np.nan
    return offsets
