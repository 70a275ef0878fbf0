"""Measuring a demodulated frame's `SignalQuality`. Nothing here decides whether the frame is kept."""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import borrowing, compiled, compiled_in_kernels
from risce.model.quality import SignalQuality
from risce.sync.arithmetic import energy, quantile, user_variances
from risce.sync.demodulation import Demodulated, noise_of
from risce.sync.despreading import HEARD_DEVIATIONS
from risce.sync.oscillators import remove_drift
from risce.sync.shapes import SlotMap, Tones
from risce.sync.steadiness import (
    Pairs,
    are_alike,
    compare_repeats,
    deepest_fade,
    jitter,
    largest_change,
    largest_jump,
    longest_standstill,
    scatter,
    wander,
)
from risce.sync.timing import sync_match

# A user this far (50 dB) below the strongest is only that one's leak.
_LEAST_USER = 1e-5
# An offset within this share of its reach has been stopped there, but for rounding.
_AT_THE_LIMIT = 1e-5
# The repeats show the noise without bias only when they are this many times stronger than it.
_STRONG_REPEATS = 6
# The repeats' noise replaces that of the spare samples when the two differ by this many standard deviations.
_NOISE_DEVIATIONS = 5
# Slots that differ by less than this share of the power through the surface have the same pattern.
_SAME_PATTERN = 0.01
# A frame whose last reference is this near its first has lost no samples.
_SAME_CHANNEL = 0.1
# Only a noiseless simulation has zeros that are signal.
_NOISELESS = 1e-6


class Inspected(NamedTuple):
    """A frame's channels without drift, and what they show."""

    z: Array
    """(S, K, M)"""
    noise: float
    """Of one entry of z."""
    active: Array
    """(M,): whether each user is heard."""
    drift: Array
    """(M,): the largest step in phase between references."""
    quality: SignalQuality


@compiled
def inspect(
    frame: Demodulated, windows: Array, slots: SlotMap, tones: Tones, invalid_antennas: int, clipped_antennas: int
) -> Inspected:
    fitted = frame.fitted
    excess = fitted.excess
    _, antennas, users = frame.z.shape
    z = frame.z.copy()
    noise = noise_of(fitted)
    pairs = [compare_repeats(z, user, slots, excess) for user in range(users)]
    if fitted.noise == 0:
        # With no sample to spare, only the repeats show the noise.
        for own in pairs:
            noise += scatter(own, antennas) / users
    references = sound_slots(slots.repeats[slots.sync_slots :], excess)
    drift = np.zeros(users)
    jitters = np.zeros(users)
    for user in range(users):
        jitters[user] = jitter(pairs[user], noise)
        # To the search for drift, fast phase noise is noise, all of it along the phase.
        drift[user] = remove_drift(z, user, frame.times, references, slots.varied, noise + 2 * jitters[user])

    varied = sound_slots(slots.varied, excess)
    surface = user_variances(z, varied) - noise
    least = max(HEARD_DEVIATIONS * noise / np.sqrt(len(varied) * antennas), _LEAST_USER * surface.max())
    active = np.zeros(users, np.bool_)
    change = 0.0
    least_change = np.inf
    fade = 0.0
    jump = 0.0
    drift_error = 0.0
    phase_error = 0.0
    motion = 0.0
    for user in range(users):
        # A frequency that has run into the limit is not this user's, but a neighbour's leak.
        is_within_reach = abs(frame.offsets[user] - tones.centres[user]) < tones.reach * (1 - _AT_THE_LIMIT)
        active[user] = surface[user] > least and is_within_reach
        if not active[user]:
            surface[user] = 0
            continue
        own_change = largest_change(pairs[user], antennas, noise) / surface[user]
        if own_change > change:
            change = own_change
            fade = deepest_fade(pairs[user])
        least_change = min(least_change, own_change)
        jump = max(jump, largest_jump(pairs[user], antennas, noise))
        own_drift_error = _drift_error(z, user, varied, drift[user], surface[user] + noise)
        drift_error = max(drift_error, own_drift_error)
        phase_error += own_drift_error * surface[user] + jitters[user] / antennas
        motion = max(motion, wander(z, user, references, noise) / surface[user])

    heard = active.sum()
    training_slots = len(slots.varied) - slots.check_slots
    blank_slots = _blank_slots(windows) if fitted.noise > _NOISELESS * surface.sum() else 0.0
    still_slots = _still_slots(z, slots, noise, surface.sum() / users) if change or not heard else 0.0
    quality = SignalQuality(
        gaps=0.0,
        invalid_antennas=float(invalid_antennas),
        clipped_antennas=float(clipped_antennas),
        foreign_tones=0.0,
        tones_heard=float(max(np.count_nonzero(fitted.precision), heard)),
        users_heard=float(heard),
        sync_match=sync_match(z, slots, excess),
        slip=0.0,
        blank_slots=blank_slots,
        spoilt_slots=float(np.count_nonzero(excess[: slots.first_hold])),
        spoilt_training=np.count_nonzero(excess[slots.varied[:training_slots]]) / training_slots,
        spoilt_check=np.count_nonzero(excess[slots.varied[training_slots:]]) / slots.check_slots,
        still_slots=still_slots,
        reference_change=change,
        least_reference_change=min(least_change, change),
        fade=fade,
        phase_jump=jump,
        drift_error=drift_error,
        phase_error=phase_error / (surface.sum() + TINY),
        motion=motion,
        residual=fitted.noise * windows.shape[2],
        noise_gain=1.0,
        incoherence=0.0,
    )
    if fitted.noise > 0:
        noise = _slot_noise(pairs, antennas, noise, jitters.any())
    return Inspected(z, noise, active, drift, quality)


@compiled_in_kernels
def sound_slots(chosen: Array, excess: Array) -> Array:
    """Those of the slots `chosen` that are not spoilt, or all if that leaves too few to compare."""
    sound = chosen[excess[chosen] == 0]
    return sound if len(sound) > 1 else chosen


@compiled
def _slot_noise(pairs: list[Pairs], antennas: int, spare_noise: float, has_jitter: bool) -> float:
    """The spare samples give the steadier figure, but they also hold distortion that never reaches the users' tones."""
    total = 0.0
    count = 0
    for own in pairs:
        found = scatter(own, antennas)
        if quantile(own.strengths, 0.5) > _STRONG_REPEATS * antennas * max(found, spare_noise):
            total += found
            count += 1
    if not total:
        return spare_noise
    # Neighbouring pairs share a slot, so they count as two thirds of their number.
    deviation = np.sqrt(3 / (count * len(pairs[0].changes) * (2 * antennas - 1)))
    # Phase noise is sure to spread beside the tones, and a noise that is set too high would flatter the check.
    is_spread = total / count < spare_noise and has_jitter
    if is_spread or abs(np.log(total / count / spare_noise)) > _NOISE_DEVIATIONS * deviation:
        return total / count
    return spare_noise


@compiled
@borrowing
def _drift_error(z: Array, user: int, varied: Array, largest_step: float, variance: float) -> float:
    """The NMSE that a user's drift costs.

    A random walk whose steps have variance v strays from the line between two references by v / 6, and the
    largest of a frame's steps is about two standard deviations. The error scales with the whole channel,
    direct path included, and counts against the part that the surface varies.
    """
    if not largest_step:
        return 0.0
    total = np.float64(0)
    for slot in varied:
        for antenna in range(z.shape[1]):
            value = np.complex128(z[slot, antenna, user])
            total += value.real**2 + value.imag**2
    return (largest_step / 2) ** 2 / 6 * float(total) / (len(varied) * z.shape[1] * variance + TINY)


@compiled
def _blank_slots(windows: Array) -> float:
    count = 0.0
    for slot in range(len(windows)):
        if windows[slot, 0, 0] == 0 and energy(windows[slot].reshape(-1)) == 0:
            count += 1
    return count


@compiled
def _still_slots(z: Array, slots: SlotMap, noise: float, surface: float) -> float:
    # The sync sequence has runs of its own, and lost samples can bring the hold slots forward.
    innocent = min(max(len(z) - slots.first_hold, slots.sync_slots // 4), slots.first_hold // 2)
    longest = longest_standstill(z[: slots.first_hold], noise, _SAME_PATTERN * surface)
    if longest > innocent:
        return float(longest)
    count = 0.0
    is_whole = are_alike(z, slots.sync_slots, len(z) - 1, noise, _SAME_CHANNEL * surface)
    if surface and is_whole:
        for slot in range(slots.sync_slots, slots.first_hold - 1):
            if are_alike(z, slot, slot + 1, noise, 0.0):
                count += 1
    return count
