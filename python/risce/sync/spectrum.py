"""Finding the tones in a set of windows, wherever they are.

Each window is a sum of tones with amplitudes of its own. The tones are added one at a time, each where the most is
left unexplained, and all their frequencies are then fitted together. That resolves a spur right beside a pilot.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array, power
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL, despread

# The spectrum has this many points to a cycle a window. Long windows make do with fewer, and leave more to the fit.
_OVERSAMPLING = 8
_LONG_OVERSAMPLING = 2
_LONG_WINDOW = 128
# A peak is a tone when it is this many standard deviations above the floor, and this much more for the skewed tail.
_PEAK_DEVIATIONS = 5
_PEAK_TAIL = 12
# Bursts fill only a few windows, so their spectrum is rougher than that of noise.
_LEAST_PEAK = 1.3
# These three are in cycles a window. Closer tones than this are one tone whose amplitude changes.
_CLOSEST = 0.02
# A step of the fit that is larger than this could jump to another tone.
_LARGEST_STEP = 0.3
# The fit is done when a step explains less than this share of what is left.
_SETTLED = 1e-3
_MAX_STEPS = 10
# The 10th and 90th percentiles of Gaussian noise are this many standard deviations apart.
_DECILE_SPAN = 2.563
# A tone's amplitude varies beyond noise at this many times the noise over the root of the number of values.
_VARYING_DEVIATIONS = 9
# Below this share of its power, a tone's variation is rounding.
_ROUNDING = 1e-12
# Keeps the noise gains finite when two tones coincide.
_RIDGE = 1e-12
# A steady tone's size varies by less than this share of its power. That of noise varies by 0.43.
_STEADY = 0.2
# A tone has close neighbours when they double its noise. It is their skirt if it adds less than this share of theirs.
_CROWDED_GAIN = 2
_SKIRT = 0.15
# A tone between two neighbours cannot be measured once they raise its noise by this factor.
_TANGLED_GAIN = 10


class Spectrum(NamedTuple):
    """The tones that stand out of the noise."""

    frequencies: Array
    powers: Array
    varying: Array
    """The part of each power that changes from window to window, as the surface makes it; 0 if none does."""
    is_steady: Array
    """Whether each tone keeps its size, as a spur or a strong direct path does."""
    noise: float
    """Of a despread value."""


def wrapped(frequencies: Array) -> Array:
    return (frequencies + np.pi) % (2 * np.pi) - np.pi


def distance_to(frequencies: Array, others: Array) -> Array:
    """From each of `frequencies` to the nearest of `others`."""
    return np.abs(wrapped(frequencies[:, None] - others)).min(axis=1, initial=np.inf)


def tone_shapes(frequencies: Array, length: int) -> Array:
    """(tones, T), each with phase 0 in the middle of the window."""
    return np.exp(1j * np.outer(frequencies, np.arange(length) - (length - 1) / 2))


def without_tones(rows: Array, frequencies: Array) -> Array:
    """What is left of each of `rows` (..., T) when the tones are fitted to it."""
    span, _ = np.linalg.qr(tone_shapes(frequencies, rows.shape[-1]).T)
    return rows - (rows @ span.conj()) @ span.T


def find_tones(windows: Array, most: int, known: Array | None = None) -> Array:
    """The frequencies of up to `most` tones in `windows` (S, K, T), beside the `known` ones, which stay as they are."""
    known = np.zeros(0) if known is None else known
    found = _add_tones(windows, most, known)
    if not len(found):
        return found
    # A burst, or a switch inside a window, passes for many tones. With those fitted too, it still stands out.
    is_sound = despread(windows, np.concatenate([known, found]), 1).excess == 0
    if not is_sound.all():
        windows = windows[is_sound]
        found = _add_tones(windows, most, known)
    return wrapped(_without_skirts(windows, known, found))


def measure_tones(windows: Array, frequencies: Array) -> Spectrum:
    fitted = despread(windows, frequencies, 1)
    magnitudes = np.abs(fitted.values[fitted.excess == 0]).astype(float)
    noises = fitted.noise * _noise_gains(frequencies, windows.shape[2])
    powers = (magnitudes**2).mean(axis=(0, 1))
    # Percentiles ignore a tone that comes in bursts. Magnitudes ignore drift, and show half of what varies.
    ordered = np.sort(magnitudes, axis=0)
    decile = len(ordered) // 10
    unsteady = 2 * (((ordered[-1 - decile] - ordered[decile]) / _DECILE_SPAN) ** 2).mean(axis=0)
    varying = unsteady - noises
    least = _VARYING_DEVIATIONS * noises / np.sqrt(magnitudes[..., 0].size) + _ROUNDING * powers
    is_steady = unsteady < _STEADY * powers
    return Spectrum(frequencies, powers, np.where(varying > least, varying, 0), is_steady, fitted.noise)


def strongest_tones(windows: Array, frequencies: Array, most: int) -> Array:
    """Up to `most` of `frequencies`, none of them within half a cycle a window of a stronger one."""
    length = windows.shape[2]
    # Each by itself, since tones that lie close can have large amplitudes that cancel.
    strengths = power(windows.reshape(-1, length) @ tone_shapes(frequencies, length).conj().T).sum(axis=0)
    chosen: list[float] = []
    for frequency in frequencies[np.argsort(-strengths)]:
        if len(chosen) < most and (np.abs(wrapped(frequency - np.array(chosen))) > np.pi / length).all():
            chosen.append(frequency)
    return np.array(chosen)


def _add_tones(windows: Array, most: int, known: Array) -> Array:
    rows = _compressed(windows)
    count = windows.shape[0] * windows.shape[1]
    least_peak = max(_LEAST_PEAK, 1 + _PEAK_DEVIATIONS / np.sqrt(count) + _PEAK_TAIL / count)
    negligible = NEGLIGIBLE_RESIDUAL * power(rows).sum() / rows.shape[1]
    found = np.zeros(0)
    for _ in range(most):
        frequency, height, floor = _highest_peak(rows, np.concatenate([known, found]))
        if not height > least_peak * floor + negligible:
            break
        refined = _refine(rows, known, np.append(found, frequency))
        if refined is None:
            # What is left beside a tone that wanders is no tone, and must not hide those that are.
            rows = rows - _strongest_pattern(without_tones(rows, np.concatenate([known, found])))
        else:
            found = refined
    return found


def _without_skirts(windows: Array, known: Array, found: Array) -> Array:
    """Phase noise and broken windows spread a tone, and its skirts pass for weak, unsteady tones close beside it."""
    while len(found):
        frequencies = np.concatenate([known, found])
        gains = _noise_gains(frequencies, windows.shape[2])
        if gains[len(known) :].max() < _CROWDED_GAIN:
            break
        spectrum = measure_tones(windows, frequencies)
        is_weak = spectrum.varying < _SKIRT * spectrum.varying.max() * gains
        is_skirt = (is_weak | (spectrum.varying == 0)) & (gains >= _CROWDED_GAIN) & ~spectrum.is_steady
        is_skirt[spectrum.powers.argmax()] = False
        if not is_skirt[len(known) :].any():
            break
        worth = np.where(is_skirt, spectrum.powers / gains, np.inf)
        found = np.delete(found, worth[len(known) :].argmin())
        if len(found) and (refined := _refine(_compressed(windows), known, found)) is not None:
            found = refined
    return found


def _noise_gains(frequencies: Array, length: int) -> Array:
    """By what factor each tone's value is noisier for having neighbours."""
    shapes = tone_shapes(frequencies, length)
    return length * np.linalg.inv(shapes @ shapes.conj().T + _RIDGE * np.eye(len(shapes))).diagonal().real


def _compressed(windows: Array) -> Array:
    """At most T rows with the same covariance as the windows."""
    rows = windows.reshape(-1, windows.shape[2]).astype(complex)
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows


def _highest_peak(rows: Array, frequencies: Array) -> tuple[float, float, float]:
    """Where one more tone would explain the most, how much that is, and how much it is at most frequencies."""
    length = rows.shape[1]
    size = length * (_OVERSAMPLING if length < _LONG_WINDOW else _LONG_OVERSAMPLING)
    span, _ = np.linalg.qr(tone_shapes(frequencies, length).T)
    left = rows - (rows @ span.conj()) @ span.T
    novelty = length - power(scipy.fft.fft(span.T, size)).sum(axis=0)
    is_new = novelty > length * _CLOSEST**2
    heights = np.where(is_new, _column_energies(scipy.fft.fft(left, size)) / np.maximum(novelty, TINY), 0)
    best = heights.argmax()
    # The mean would hide many tones of like strength, and the quartile a few.
    mean = np.vdot(left, left).real / (length - len(frequencies))
    floor = min(mean, 2 * np.quantile(heights[is_new], 0.25))
    return float(2 * np.pi * best / size), heights[best], floor


def _column_energies(matrix: Array) -> Array:
    parts = matrix.view(np.float64)
    return np.einsum("rc,rc->c", parts, parts).reshape(-1, 2).sum(axis=1)


def _refine(rows: Array, known: Array, found: Array) -> Array | None:
    """Fit the frequencies `found` by Gauss-Newton. None if two tones run into each other."""
    length = rows.shape[1]
    resolution = 2 * np.pi / length
    ramp = 1j * (np.arange(length) - (length - 1) / 2)
    for _ in range(_MAX_STEPS):
        frequencies = np.concatenate([known, found])
        distances = np.abs(wrapped(found[:, None] - frequencies))
        if np.count_nonzero(distances < _CLOSEST * resolution) > len(found):
            return None
        shapes = tone_shapes(frequencies, length)
        fit = np.linalg.solve(shapes @ shapes.conj().T, shapes).conj().T
        amplitudes = rows @ fit
        left = rows - amplitudes @ shapes
        slopes = ramp * shapes[len(known) :]
        slopes -= (slopes @ fit) @ shapes
        own = amplitudes[:, len(known) :]
        gradient = (own.conj() * (left @ slopes.conj().T)).sum(axis=0).real
        curvature = ((own.conj().T @ own) * (slopes.conj() @ slopes.T)).real
        # Scaling keeps a weak tone's step from being lost beside one that is 100 dB stronger.
        scale = np.sqrt(curvature.diagonal()) + TINY
        step = np.linalg.lstsq(curvature / np.outer(scale, scale), gradient / scale, rcond=None)[0] / scale
        found = found + np.clip(step, -_LARGEST_STEP * resolution, _LARGEST_STEP * resolution)
        if step @ gradient < _SETTLED * np.vdot(left, left).real:
            break
    return None if _are_tangled(np.concatenate([known, found]), length) else found


def _are_tangled(frequencies: Array, length: int) -> bool:
    """Three tones close together can imitate any wandering tone, with amplitudes that mean nothing."""
    distances = np.abs(wrapped(frequencies[:, None] - frequencies)) * length / (2 * np.pi)
    np.fill_diagonal(distances, np.inf)
    has_two_neighbours = np.count_nonzero(distances < 1, axis=1) > 1
    return bool(
        distances.min() < _CLOSEST or (has_two_neighbours & (_noise_gains(frequencies, length) > _TANGLED_GAIN)).any()
    )


def _strongest_pattern(rows: Array) -> Array:
    """The best approximation of rank one."""
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    return values[0] * np.outer(left[:, 0], right[0])
