"""One wideband frame's windows to its measurements.

Once the combs are separated, each tone of each antenna is treated as an antenna of its own. The users' oscillators,
the motion in the room and the frame's quality are then measured just as in a narrowband frame.
"""

from dataclasses import replace

import numpy as np

from risce._arrays import TINY, Array
from risce.sync.clipping import zero_invalid
from risce.sync.combs.kernels import energies, packed
from risce.sync.combs.sample_clocks import follow_sample_clocks
from risce.sync.combs.separation import Separator, neighbour_products
from risce.sync.combs.spurs import WithoutSpurs
from risce.sync.combs.survey import spoilt_excess
from risce.sync.demodulation import HARMLESS_LEAK, Demodulated, sound_repeats
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL, Despread
from risce.sync.front_end import straightened_windows
from risce.sync.inspection import Inspected
from risce.sync.measurement import Measurement, count_faulty_antennas, inspect_in_a_still_room
from risce.sync.motion import Motion
from risce.sync.oscillators import find_offset
from risce.sync.shapes import CombUsers, SlotMap, Tones
from risce.sync.tuning import Tuning
from risce.waveform.combs import Combs

# From a survey's offsets the fit settles in two passes, and in a locked link in one.
_MAX_PASSES = 3


def measure_combs(
    received: Array, starts: Array, slots: SlotMap, combs: Combs, tuning: Tuning, motion: Motion
) -> Measurement:
    """From the windows (S, K, T) as they were `received`, which begin at the sample numbers `starts`."""
    assert tuning.combs is not None
    state = tuning.combs
    windows = straightened_windows(zero_invalid(received), tuning.front_end)
    offsets = tuning.tones.offsets.copy()
    for _ in range(_MAX_PASSES):
        fit = WithoutSpurs(windows, Separator(combs, offsets, state.users), tuning.tones.others)
        excess = spoilt_excess(fit)
        residual = float(fit.left_energies[excess == 0].mean()) / (windows.shape[1] * fit.space.spare)
        values, followed = follow_sample_clocks(fit.values, starts, slots, excess, combs, state, offsets)
        found = _offsets(values, starts, slots, excess, residual / combs.length, tuning.tones, followed, offsets)
        levels = energies(values[:, -1]) / values[0, -1].size
        leaks = ((found - offsets[state.users]) * combs.length) ** 2 / 12 * levels
        offsets[state.users] = found
        if leaks.sum() <= HARMLESS_LEAK * residual + NEGLIGIBLE_RESIDUAL * _mean_power(windows[-1]):
            break

    sizes = np.sqrt(fit.space.separator.noise_gains).astype(np.float32)
    tones = tuning.tones._replace(offsets=found, centres=tuning.tones.centres[state.users])
    frame = _as_antennas(values, sizes, starts, slots, found, excess / combs.length)
    faulty = count_faulty_antennas(received, excess, residual, slots)
    frame, inspected, moving = inspect_in_a_still_room(frame, windows, slots, tones, faulty, motion)
    offsets[state.users] = frame.offsets
    quality = inspected.quality._replace(
        residual=residual,
        blank_slots=np.count_nonzero(energies(windows) == 0),
        noise_gain=float(np.max(sizes**2)),
        tones_heard=len(state.users),
        incoherence=_incoherence(inspected, slots, excess, combs.steps[state.users]),
    )
    frame = frame._replace(offsets=offsets)
    findings = tuning.findings._replace(slots_left_out=quality.spoilt_slots, motion=moving)
    tuning = replace(tuning.following(offsets), combs=followed)
    return Measurement(frame, _of_all_users(inspected, sizes, state.users, len(offsets)), quality, findings, tuning)


def _offsets(
    values: Array,
    starts: Array,
    slots: SlotMap,
    excess: Array,
    noise: float,
    tones: Tones,
    state: CombUsers,
    near: Array,
) -> Array:
    """(U,): where the repeated slots show the users' offsets, `near` those so far. `noise` is for one tone's share."""
    chosen, groups = sound_repeats(slots, excess)
    times = (starts[chosen] - starts[0]).astype(float)
    noise *= values.shape[3]
    found = np.empty(len(values))
    for row, (user, doubt) in enumerate(zip(state.users, state.doubts, strict=True)):
        repeats = values[row, chosen].reshape(len(chosen), -1).astype(complex)
        found[row] = find_offset(repeats, times, groups, noise, near[user], doubt**-2, tones.reach)
    centres = tones.centres[state.users]
    return np.clip(found, centres - tones.reach, centres + tones.reach)


def _mean_power(values: Array) -> float:
    return float(energies(values[None])[0]) / values.size


def _as_antennas(
    values: Array, sizes: Array, starts: Array, slots: SlotMap, offsets: Array, excess: Array
) -> Demodulated:
    """From `values` (U, S, K, L), z (S, L K, U) with each user's phase as it is in the middle of the training.

    Each user is divided by its entry of `sizes`, so that all have the same noise.
    """
    users, count, antennas, tones = values.shape
    times = (starts - starts[0]).astype(float)
    turns = np.exp(-1j * np.outer(offsets, times - times[slots.varied].mean())) / sizes[:, None]
    z = np.empty((count, tones * antennas, users), np.complex64)
    np.multiply(values, packed(turns)[:, :, None, None], out=_by_user(z, tones))
    # A noise of 0 leaves it to the repeated slots, since a radio's filters shape what lies beside the combs.
    fitted = Despread(z, excess * tones, 0.0, 1.0, _mean_power(z[-1]), np.zeros(users), np.zeros(users))
    return Demodulated(z, int(starts[0]), times, offsets, fitted, offsets)


def _by_user(z: Array, tones: int) -> Array:
    """A view (U, S, K, L) of z (S, L K, U)."""
    return z.reshape(len(z), tones, -1, z.shape[2]).transpose(3, 0, 2, 1)


def _incoherence(inspected: Inspected, slots: SlotMap, excess: Array, steps: Array) -> float:
    """How far the path through the surface differs between neighbouring tones, from 0 to 1."""
    varied = slots.varied[excess[slots.varied] == 0]
    if len(varied) < 2 or not inspected.active.any():
        return 0.0
    z = inspected.z[varied]
    z -= z.sum(axis=0) / len(z)
    z = packed(_by_user(z, steps.shape[1]))
    pairs = np.count_nonzero(np.diff(steps) == 1, axis=1)
    shared = np.abs(neighbour_products(z, steps).mean(axis=(1, 2))) / np.maximum(pairs, 1)
    own = energies(z) / z[0].size - inspected.noise
    is_counted = inspected.active & (pairs > 0)
    return float(1 - shared[is_counted].sum() / (own[is_counted].sum() + TINY)) if is_counted.any() else 0.0


def _of_all_users(inspected: Inspected, sizes: Array, heard: Array, users: int) -> Inspected:
    """With each user's true size again, and zeros for those that are not heard."""
    z = np.zeros((*inspected.z.shape[:2], users), np.complex64)
    for row, user in enumerate(heard):
        np.multiply(inspected.z[..., row], sizes[row], out=z[..., user])
    active = np.zeros(users, bool)
    active[heard] = inspected.active
    drift = np.zeros(users)
    drift[heard] = inspected.drift
    return inspected._replace(z=z, active=active, drift=drift)
