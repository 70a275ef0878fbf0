"""Following each user's sample clock.

A clock that is 20 ppm off slides a user by most of a sample in a frame, which turns the tones at the two edges of the
band against each other. The reference slots show that slide within a frame, and the sync slots between frames.
"""

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array, power
from risce.sync.shapes import SYNC_PLUS, CombUsers, SlotMap
from risce.waveform.combs import Combs

_OVERSAMPLING = 16
# A first, rough slide is believed at this many standard deviations. Newton's method finds any smaller one.
_DEVIATIONS = 3
_FIRST_STEPS = 4
# A crystal changes slowly, and someone moving can pass for a slide, so the error is a mean over up to so many frames.
_REMEMBERED_FRAMES = 8
# Sync slots that match this well have the same channel, have lost no samples between them, and are clear of the noise.
_ALIKE = 0.97


def follow_sample_clocks(
    values: Array, starts: Array, slots: SlotMap, excess: Array, combs: Combs, state: CombUsers, offsets: Array
) -> tuple[Array, CombUsers]:
    """Turn each tone of `values` (U, S, K, L) back by what it has gained until its window. Also moves `state` on."""
    users = state.users
    frequencies = combs.frequencies[users]
    # Whole pilot periods go first, so that days of samples lose no precision.
    phases = starts % combs.length
    errors = state.clock_errors.copy()
    sync = np.flatnonzero(excess[: slots.sync_slots] == 0)
    is_plus = slots.groups[sync] == SYNC_PLUS
    sync_time = float(starts[: slots.sync_slots].mean()) if slots.sync_slots else 0.0
    syncs = np.zeros_like(values[:, 0]) if is_plus.any() and not is_plus.all() else None
    references = slots.repeats[slots.sync_slots :]
    if np.count_nonzero(excess[references] == 0) > 1:
        references = references[excess[references] == 0]
    times = starts[references] - starts[references].mean()
    for row, user in enumerate(users):
        own = values[row, references] * _turns(np.outer(phases[references], frequencies[row]))[:, None]
        if not state.frames:
            errors[row] = _first_error(own, times, combs, user)
        step = None
        if syncs is not None:
            elapsed = starts[sync] - sync_time
            angles = np.outer(phases[sync] + errors[row] * elapsed, frequencies[row]) + offsets[user] * elapsed[:, None]
            turned = values[row, sync] * _turns(angles)[:, None]
            syncs[row] = turned[is_plus].mean(axis=0) - turned[~is_plus].mean(axis=0)
            if state.syncs is not None:
                pair = np.array([state.syncs[row], syncs[row]])
                step = _step_between_frames(pair, sync_time - state.sync_time, frequencies[row], errors[row])
        if step is None:
            step = _newton_step(own, times, frequencies[row], errors[row]) / (state.frames + 1)
        errors[row] += step

    middle = float(starts[slots.varied].mean())
    slides = (state.slides + errors * (middle - state.time) * bool(state.frames)) % combs.length
    lags = phases + slides[:, None] + np.outer(errors, starts - middle)
    frames = min(state.frames + 1, _REMEMBERED_FRAMES - 1)
    state = CombUsers(users, state.doubts, errors, slides, middle, frames, syncs, sync_time)
    return values * _turns(frequencies[:, None] * lags[:, :, None])[:, :, None], state


def _turns(angles: Array) -> Array:
    """exp(-j angles), in single precision, where it is several times quicker."""
    angles = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    return np.cos(angles) - 1j * np.sin(angles)


def _first_error(references: Array, times: Array, combs: Combs, user: int) -> float:
    error = _rough_error(references, times, combs.steps[user], combs.period)
    for _ in range(_FIRST_STEPS):
        error += _newton_step(references, times, combs.frequencies[user], error)
    return error


def _step_between_frames(syncs: Array, elapsed: float, frequencies: Array, error: float) -> float | None:
    """From the part of two frames' sync slots (2, K, L) that follows the sequence. None unless they are alike.

    That part has come through the surface, so nobody who moves can pass for a slide in it.
    """
    earlier, later = syncs.astype(complex)
    likeness = abs(np.vdot(earlier, later * np.exp(-1j * error * elapsed * frequencies)))
    if not (elapsed > 0 and likeness > _ALIKE * np.sqrt(power(earlier).sum() * power(later).sum())):
        return None
    return _newton_step(syncs, np.array([-elapsed, elapsed]) / 2, frequencies, error)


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
