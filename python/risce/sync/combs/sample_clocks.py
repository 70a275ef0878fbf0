"""Following each user's sample clock.

A clock that is 20 ppm off slides a user by most of a sample in a frame, which turns the tones at the two edges of the
band against each other. The reference slots show that slide within a frame, and the sync slots between frames.
"""

import numpy as np
import scipy.fft

from risce._arrays import TINY, Array, power
from risce.sync.combs.kernels import delayed, energies, packed
from risce.sync.inspection import sound_slots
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
    errors = state.clock_errors
    if not state.frames:
        errors = _first_errors(*_references(values, starts, slots, excess, combs, users), combs, users)
    sync_time = float(starts[: slots.sync_slots].mean()) if slots.sync_slots else 0.0
    syncs = None
    weights = _sync_weights(slots, excess)
    if weights is not None:
        elapsed = starts[: slots.sync_slots] - sync_time
        sync_lags = phases[: slots.sync_slots] + errors[:, None] * elapsed
        turned = delayed(packed(values[:, : slots.sync_slots]), frequencies, sync_lags)
        weights = packed(weights * np.exp(-1j * offsets[users, None] * elapsed))
        syncs = (weights[:, None] @ turned.reshape(*weights.shape, -1)).reshape(turned[:, 0].shape)

    steps = np.zeros(len(users))
    are_alike = np.zeros(len(users), bool)
    if syncs is not None and state.syncs is not None and sync_time > state.sync_time:
        pairs = packed(np.stack([state.syncs, syncs], axis=1))
        steps, are_alike = _steps_between_frames(pairs, sync_time - state.sync_time, frequencies, errors)
    if not are_alike.all():
        references, times = _references(values, starts, slots, excess, combs, users)
        within_frame = _newton_steps(references, times, frequencies, errors) / (state.frames + 1)
        steps = np.where(are_alike, steps, within_frame)
    errors = errors + steps

    middle = float(starts[slots.varied].mean())
    since_last_frame = middle - state.time if state.frames else 0.0
    slides = (state.slides + errors * since_last_frame) % combs.length
    lags = phases + slides[:, None] + errors[:, None] * (starts - middle)
    frames = min(state.frames + 1, _REMEMBERED_FRAMES - 1)
    state = CombUsers(users, state.doubts, errors, slides, middle, frames, syncs, sync_time)
    return delayed(values, frequencies, lags), state


def _sync_weights(slots: SlotMap, excess: Array) -> Array | None:
    """For the mean of the sound sync slots of one sign, less that of the other. None if either sign has none."""
    is_sound = excess[: slots.sync_slots] == 0
    is_plus = is_sound & (slots.groups[: slots.sync_slots] == SYNC_PLUS)
    is_minus = is_sound & ~is_plus
    if not (is_plus.any() and is_minus.any()):
        return None
    return is_plus / np.count_nonzero(is_plus) - is_minus / np.count_nonzero(is_minus)


def _references(
    values: Array, starts: Array, slots: SlotMap, excess: Array, combs: Combs, users: Array
) -> tuple[Array, Array]:
    """The sound reference slots (U, R, K, L), as if each began a pilot, and their times from their middle."""
    chosen = sound_slots(slots.repeats[slots.sync_slots :], excess)
    lags = np.full((len(users), len(chosen)), starts[chosen] % combs.length, float)
    return delayed(packed(values[:, chosen]), combs.frequencies[users], lags), starts[chosen] - starts[chosen].mean()


def _first_errors(references: Array, times: Array, combs: Combs, users: Array) -> Array:
    each_user = zip(references, combs.steps[users], strict=True)
    errors = np.array([_rough_error(own, times, steps, combs.period) for own, steps in each_user])
    for _ in range(_FIRST_STEPS):
        errors += _newton_steps(references, times, combs.frequencies[users], errors)
    return errors


def _steps_between_frames(syncs: Array, elapsed: float, frequencies: Array, errors: Array) -> tuple[Array, Array]:
    """From the part of two frames' sync slots (U, 2, K, L) that follows the sequence, and whether the two are alike.

    That part has come through the surface, so nobody who moves can pass for a slide in it.
    """
    times = np.array([-elapsed, elapsed]) / 2
    turned = delayed(syncs, frequencies, errors[:, None] * times).astype(complex)
    likeness = np.abs(np.einsum("ukl,ukl->u", turned[:, 0].conj(), turned[:, 1]))
    are_alike = likeness > _ALIKE * np.sqrt(energies(syncs[:, 0]) * energies(syncs[:, 1]))
    return _newton_steps(syncs, times, frequencies, errors), are_alike


def _rough_error(references: Array, times: Array, steps: Array, period: int) -> float:
    """From the delay between each of `references` (R, K, L) and the next."""
    size = _OVERSAMPLING * period
    spectra = np.zeros((len(references) - 1, size), complex)
    spectra[:, steps] = (references[1:] * references[:-1].conj()).sum(axis=1)
    errors = period * scipy.fft.fftfreq(size)[power(scipy.fft.fft(spectra)).argmax(axis=1)] / np.diff(times)
    error = float(np.median(errors))
    deviation = 2 * np.median(np.abs(errors - error)) / np.sqrt(len(errors))
    return error if abs(error) > _DEVIATIONS * deviation else 0.0


def _newton_steps(references: Array, times: Array, frequencies: Array, errors: Array) -> Array:
    """By how much the `errors` (U,) should rise. Each reference's common phase is the oscillator's, and is left out."""
    turned = delayed(references, frequencies, errors[:, None] * times).astype(complex)
    common = np.einsum("urkl,ukl->ur", turned, turned[:, len(times) // 2].conj())
    turned *= np.exp(-1j * np.angle(common))[:, :, None, None]
    mean = turned.sum(axis=1) / len(times)
    weights = power(mean).sum(axis=1) + TINY
    centres = (weights * frequencies).sum(axis=1) / weights.sum(axis=1)
    levers = frequencies - centres[:, None]
    torques = np.einsum("urkl,ukl->ur", turned, mean.conj() * levers[:, None]).imag
    slides = torques / ((weights * levers**2).sum(axis=1, keepdims=True) + TINY)
    return slides @ times / (times @ times)
