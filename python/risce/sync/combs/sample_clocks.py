"""Following each user's sample clock.

A clock that is 20 ppm off slides a user by most of a sample in a frame, which turns the tones at the two edges of the
band against each other. The reference slots show that slide.
"""

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array, power
from risce.sync.shapes import CombUsers, SlotMap
from risce.waveform.combs import Combs

_OVERSAMPLING = 16
# A first, rough slide is believed at this many standard deviations. Newton's method finds any smaller one.
_DEVIATIONS = 3
_FIRST_STEPS = 4
# A crystal changes slowly, and someone moving can pass for a slide, so the error is a mean over up to so many frames.
_REMEMBERED_FRAMES = 8


def follow_sample_clocks(
    values: Array, starts: Array, slots: SlotMap, excess: Array, combs: Combs, state: CombUsers
) -> tuple[Array, CombUsers]:
    """Turn each tone of `values` (U, S, K, L) back by what it has gained until its window. Also moves `state` on."""
    users = state.users
    frequencies = combs.frequencies[users]
    references = slots.repeats[slots.sync_slots :]
    if np.count_nonzero(excess[references] == 0) > 1:
        references = references[excess[references] == 0]
    # Whole pilot periods go first, so that days of samples lose no precision.
    phases = starts % combs.length
    times = starts[references] - starts[references].mean()
    errors = state.clock_errors.copy()
    for row, steps in enumerate(combs.steps[users]):
        own = values[row, references] * np.exp(-1j * np.outer(phases[references], frequencies[row]))[:, None]
        if state.frames:
            errors[row] += _newton_step(own, times, frequencies[row], errors[row]) / (state.frames + 1)
            continue
        errors[row] = _rough_error(own, times, steps, combs.period)
        for _ in range(_FIRST_STEPS):
            errors[row] += _newton_step(own, times, frequencies[row], errors[row])

    middle = float(starts[slots.varied].mean())
    slides = (state.slides + errors * (middle - state.time) * bool(state.frames)) % combs.length
    lags = phases + slides[:, None] + np.outer(errors, starts - middle)
    angles = (frequencies[:, None] * lags[:, :, None] % (2 * np.pi)).astype(np.float32)
    turns = np.cos(angles) - 1j * np.sin(angles)
    frames = min(state.frames + 1, _REMEMBERED_FRAMES - 1)
    return values * turns[:, :, None], state._replace(clock_errors=errors, slides=slides, time=middle, frames=frames)


def _rough_error(references: Array, times: Array, steps: Array, period: int) -> float:
    """From the delay between each of `references` (R, K, L) and the next."""
    size = _OVERSAMPLING * period
    spectra = np.zeros((len(references) - 1, size), complex)
    spectra[:, steps] = (references[1:] * references[:-1].conj()).sum(axis=1)
    errors = period * scipy.fft.fftfreq(size)[power(scipy.fft.fft(spectra)).argmax(axis=1)] / np.diff(times)
    error = float(np.median(errors))
    deviation = 2 * np.median(np.abs(errors - error)) / np.sqrt(len(errors))
    return error if abs(error) > _DEVIATIONS * deviation else 0.0


def _newton_step(references: Array, times: Array, frequencies: Array, error: float) -> float:
    """By how much the `error` should rise. Each reference's common phase is the oscillator's, and is left out."""
    turned = references * np.exp(-1j * error * np.outer(times, frequencies))[:, None]
    turned *= np.exp(-1j * np.angle(np.tensordot(turned, turned[len(turned) // 2].conj(), 2)))[:, None, None]
    mean = turned.mean(axis=0)
    weights = power(mean).sum(axis=0) + TINY
    levers = frequencies - np.average(frequencies, weights=weights)
    slides = (turned * mean.conj()).sum(axis=1).imag @ levers / (weights @ levers**2 + TINY)
    return float(slides @ times / (times @ times))
