"""Spurs that lie too close to a user to be fitted beside it in each window.

A spur keeps its amplitude and frequency through a frame, so it is fitted once, to all the windows, and subtracted.
"""

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array, power
from risce.sync.assignment import CLEARANCE
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL
from risce.sync.spectrum import tone_shapes, without_tones, wrapped

_OVERSAMPLING = 2
# Among some hundreds of frequencies, noise reaches this many times its median in one survey of several thousand.
_LEAST_PEAK = 20
# The shape of a window's response is smooth, so it is worked out at this many frequencies across the clearance.
_RESPONSE_POINTS = 65
# Each pass leaves a frequency error of the square of the one before.
_PASSES = 2


def find_close_spur(windows: Array, starts: Array, frequencies: Array, users: int, nearest: float) -> float | None:
    """The frequency of the clearest spur within the clearance of a user, and at least `nearest` from it.

    `windows` (S, K, T) begin at `starts`. `frequencies` are those fitted to each, the users' first.
    """
    length = windows.shape[2]
    positions = starts[:, None] - starts[0] + np.arange(length)
    size = scipy.fft.next_fast_len(_OVERSAMPLING * int(positions.max() + 1))
    left = np.zeros((windows.shape[1], size), np.complex64)
    scale = np.abs(windows).max() + np.finfo(np.float32).tiny
    left[:, positions] = without_tones(windows / scale, frequencies).transpose(1, 0, 2)
    spectrum = power(scipy.fft.fft(left)).sum(axis=0)
    is_peak = (spectrum >= np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1))
    negligible = NEGLIGIBLE_RESIDUAL * power(windows / scale).sum() * len(windows)

    spacing = 2 * np.pi / size
    reach = CLEARANCE * 2 * np.pi / length
    slot_rate = 2 * np.pi / np.median(np.diff(starts))
    coarse = np.linspace(-reach, reach, _RESPONSE_POINTS)
    best = None
    best_height = 0.0
    for frequency in frequencies[:users]:
        bins = np.arange(round((frequency - reach) / spacing), round((frequency + reach) / spacing) + 1)
        distances = bins * spacing - frequency
        # From slot to slot, the user's own slow changes look the same a whole slot rate away.
        is_apart = np.abs(wrapped(distances * 2 * np.pi / slot_rate)) > nearest * 2 * np.pi / slot_rate
        if not is_apart.any():
            continue
        response = np.sqrt(power(without_tones(tone_shapes(frequency + coarse, length), frequencies)).sum(axis=1))
        heights = spectrum[bins[is_apart] % size] / (np.interp(distances[is_apart], coarse, response) ** 2 + TINY)
        # The skirt of a line that is out of range rises towards the range's edge, but has no peak there.
        is_real = is_peak[bins[is_apart] % size] & (heights > _LEAST_PEAK * np.median(heights) + negligible)
        heights[~is_real] = 0
        if heights.max() > best_height:
            best = float(bins[is_apart][heights.argmax()] * spacing)
            best_height = heights.max()
    return best


def subtract_close_spurs(
    windows: Array, starts: Array, is_sound: Array, frequencies: Array, spurs: Array
) -> tuple[Array, Array, Array]:
    """Returns `windows` (S, K, T) without the spurs near `spurs`, each spur's frequency, and its power."""
    length = windows.shape[2]
    times = (starts - starts.mean())[is_sound]
    levers = times / np.abs(times).max()
    count = len(spurs)
    sound = windows[is_sound]
    for remaining in range(_PASSES, -1, -1):
        shapes = without_tones(tone_shapes(spurs, length), frequencies)
        turns = np.exp(1j * np.outer(times, spurs))
        if remaining:
            # An amplitude that grows in quadrature across the frame is an error of frequency.
            shapes = np.vstack([shapes, shapes])
            turns = np.hstack([turns, levers[:, None] * turns])
        gram = (turns.conj().T @ turns) * (shapes.conj() @ shapes.T)
        matched = np.einsum("sl,skl->lk", turns.conj(), sound @ shapes.conj().T)
        amplitudes = np.linalg.lstsq(gram, matched, rcond=None)[0]
        if remaining:
            steady = amplitudes[:count]
            turning = (steady.conj() * amplitudes[count:]).sum(axis=1).imag / (power(steady).sum(axis=1) + TINY)
            spurs = spurs + np.clip(turning, -1, 1) / np.abs(times).max()
    turns = np.exp(1j * np.outer(starts - starts.mean(), spurs))
    rebuilt = (turns[:, None, :] * amplitudes.T) @ tone_shapes(spurs, length)
    return (windows - rebuilt).astype(np.complex64), spurs, power(amplitudes).mean(axis=1)
