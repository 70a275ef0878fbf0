"""One frame's windows to its channel measurements: despread, steady each user's phase, and judge the result."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.model.drops import Drop
from risce.sync.arithmetic import energy, phasor, phasors, quantile, user_variances
from risce.sync.damage import (
    CHANGED,
    FADED,
    PHASE_JUMP,
    STEADY,
    are_alike,
    compare_repeats,
    has_burst,
    longest_standstill,
    steadiness,
)
from risce.sync.despreading import Despread, despread
from risce.sync.oscillators import REFERENCE, SYNC_MINUS, SYNC_PLUS, find_drift, find_offset
from risce.sync.timing import sync_score
from risce.waveform.layout import Layout, Slot

# The largest frequency offset searched for, as a share of the sample rate.
MAX_OFFSET = 0.006
# The share of the sync slots' variation that their sequence must explain.
_SYNC_FLOOR = 0.35
_MAX_PASSES = 5


class Plan(NamedTuple):
    """A `Layout` and the pilots, in the form that the kernels take."""

    bins: Array
    repeats: Array  # the sync and reference slots
    groups: Array  # of each of those
    varied: Array  # the training and check slots
    sync_slots: int
    first_hold: int
    reach: float  # the largest offset, in radians per sample


def make_plan(layout: Layout, bins: Array) -> Plan:
    repeats = np.concatenate([layout.slots(Slot.SYNC), layout.slots(Slot.REFERENCE)])
    groups = np.full(len(repeats), REFERENCE)
    groups[: len(layout.sync_signs)] = np.where(layout.sync_signs > 0, SYNC_PLUS, SYNC_MINUS)
    varied = np.concatenate([layout.slots(Slot.TRAINING), layout.slots(Slot.CHECK)])
    reach = 2 * np.pi * offset_limit(layout, bins)
    return Plan(bins, repeats, groups, varied, len(layout.sync_signs), int(layout.slots(Slot.HOLD)[0]), reach)


def offset_limit(layout: Layout, bins: Array, slot_period: float | None = None) -> float:
    """The largest frequency offset that the receiver follows, as a share of the sample rate.

    `slot_period` is in samples, for slots that do not follow one another directly.
    """
    length = layout.pilot_length
    nearest = np.diff(np.unique(np.append(bins, 0))).min(initial=length)
    limit = min(MAX_OFFSET, 0.4 * nearest / length)
    if length >= 2 * len(bins) + 2:
        return float(limit)
    # With no sample to spare, frequency shows only from slot to slot, where it aliases.
    interval = 1 if len(layout.sync_signs) else np.diff(layout.slots(Slot.REFERENCE)).max()
    return float(min(limit, 0.45 / (interval * (slot_period or layout.slot_length))))


class Demodulated(NamedTuple):
    """One frame's measurements."""

    drop: int
    synced: bool  # the sync slots are where they should be
    z: Array  # (S, K, M)
    noise: float  # of one entry of z
    active: Array  # (M,)
    offsets: Array  # (M,), in radians per sample
    drift: Array  # (M,): the largest step in phase between references, offset aside
    fitted: Despread
    frequencies: Array  # those that `fitted` used


@compiled
def demodulate(windows: Array, starts: Array, plan: Plan, offsets: Array) -> Demodulated:
    """Demodulate `windows` (S, K, T), which begin at the sample numbers `starts`, from a guess of `offsets`."""
    slots, antennas, length = windows.shape
    users = len(offsets)
    nominal = 2 * np.pi * plan.bins / length
    offsets = offsets.copy()
    times = (starts - starts[0]).astype(np.float64)
    # Whole pilot periods go first, so that days of samples lose no precision.
    middles = starts % length + (length - 1) / 2
    repeat_times = times[plan.repeats]
    repeats = np.empty((users, len(plan.repeats), antennas), np.complex128)
    for _ in range(_MAX_PASSES):
        frequencies = nominal + offsets
        fitted = despread(windows, frequencies)
        level = fitted.level
        if not 0 < level + fitted.noise < np.inf:
            drop = Drop.NO_SIGNAL if level == 0 else Drop.NAN
            empty = np.zeros((slots, antennas, users), np.complex64)
            return Demodulated(drop.value, False, empty, 0.0, offsets > np.inf, offsets, offsets, fitted, frequencies)
        noise = max(fitted.noise, 1e-13 * level)
        settled = True
        for user in range(users):
            for index, slot in enumerate(plan.repeats):
                turn = phasor(-nominal[user] * middles[slot])
                for antenna in range(antennas):
                    repeats[user, index, antenna] = fitted.values[slot, antenna, user] * turn
            precision = fitted.precision[user]
            if precision > 0 or length < 2 * users + 2:
                guess = offsets[user] + fitted.step[user] if precision > 0 else 0.0
                found = find_offset(repeats[user], repeat_times, plan.groups, noise, guess, precision, plan.reach)
                found = min(max(found, -plan.reach), plan.reach)
                # A tone despread at the wrong frequency leaks into the others and into the noise.
                leak = ((found - offsets[user]) * length) ** 2 / 12 * energy(repeats[user].reshape(-1))
                settled &= leak < 0.03 * max(noise * length, 1e-9 * level) * repeats[user].size
                offsets[user] = found
        if settled:
            break

    z = np.empty((slots, antennas, users), np.complex64)
    drift = np.zeros(users)
    comparisons = [_level_repeats(repeats[user], repeat_times, plan.groups, offsets[user]) for user in range(users)]
    scatter = 0.0
    for _, changes, _ in comparisons:
        scatter += quantile(changes, 0.5) / (2 * antennas - 1.6) / users
    if length <= users + 1:
        noise = max(scatter, noise)
    for user in range(users):
        phases = find_drift(repeats[user, plan.sync_slots :], repeat_times[plan.sync_slots :], noise)
        drift[user] = _correct(fitted.values, user, times, plan, offsets[user], phases, nominal[user] * middles, z)

    surface = user_variances(z, plan.varied) - noise
    active = (surface > 5 * noise / np.sqrt(len(plan.varied) * antennas)) & (surface > 1e-5 * surface.max())
    # A frequency that has run into the limit is not this user's, but a neighbour's leak.
    active &= np.abs(offsets) < plan.reach
    surface *= active
    synced = plan.sync_slots == 0 or sync_score(z[: plan.sync_slots], plan.groups) > _SYNC_FLOOR
    unsteady = np.zeros(FADED + 1, np.int64)
    for user in range(users):
        if active[user]:
            jumps, changes, strengths = comparisons[user]
            references = len(plan.repeats) - plan.sync_slots
            unsteady[steadiness(jumps, changes, strengths, references, antennas, noise, surface[user])] += 1
    drop = _verdict(windows, fitted, z, plan, noise, scatter, surface, unsteady)
    return Demodulated(
        drop, synced, z, min(noise, max(2 * scatter, 0.1 * noise)), active, offsets, drift, fitted, frequencies
    )


@compiled
def _level_repeats(repeats: Array, times: Array, groups: Array, offset: float) -> tuple[Array, Array, Array]:
    for index in range(len(repeats)):
        turn = phasor(-offset * times[index])
        for antenna in range(repeats.shape[1]):
            repeats[index, antenna] *= turn
    return compare_repeats(repeats, groups)


@compiled
def _correct(
    values: Array, user: int, times: Array, plan: Plan, offset: float, drift: Array, pilot: Array, z: Array
) -> float:
    """Turn one user's values into z, keeping its mean phase over the training. Returns the drift's largest step."""
    references = plan.repeats[plan.sync_slots :]
    phases = np.empty(len(times))
    before = 0
    largest = 0.0
    for slot in range(len(times)):
        if slot > references[before + 1]:
            before += 1
        first = times[references[before]]
        last = times[references[before + 1]]
        step = drift[before + 1] - drift[before]
        phases[slot] = offset * times[slot] + drift[before] + step * max(times[slot] - first, 0) / (last - first)
        largest = max(largest, abs(step))
    mean = 0.0
    for slot in plan.varied:
        mean += phases[slot] / len(plan.varied)
    for slot in range(len(times)):
        phases[slot] += pilot[slot] - mean
    turns = phasors(-1.0, phases)
    for slot in range(len(times)):
        turn = np.complex64(turns[slot])
        for antenna in range(z.shape[1]):
            z[slot, antenna, user] = values[slot, antenna, user] * turn
    return largest


@compiled
def _verdict(
    windows: Array,
    fitted: Despread,
    z: Array,
    plan: Plan,
    noise: float,
    scatter: float,
    surface: Array,
    unsteady: Array,
) -> int:
    slots, antennas, length = windows.shape
    heard = unsteady.sum()
    changed = unsteady[CHANGED] + unsteady[FADED]
    # The switches into and out of hold are far larger than the rest, and no training slot is near them.
    burst = has_burst(fitted.residual[: plan.first_hold], antennas * (length - len(surface) - 1), surface.sum())
    blank = False
    for slot in range(slots):
        blank |= (
            windows[slot, 0, 0] == 0 and energy(windows[slot].reshape(-1)) == 0 and fitted.noise > 1e-6 * surface.sum()
        )
    if heard == 0 or changed:
        # Lost samples can bring the hold slots forward, and they stand still too.
        innocent = min(max(slots - plan.first_hold, plan.sync_slots // 4), plan.first_hold // 2)
        still = longest_standstill(z[: plan.first_hold], noise, surface.mean()) > innocent
        # No samples are missing from a frame whose last reference is like its first, so any repeat counts.
        if heard and not unsteady[FADED] and are_alike(z[plan.sync_slots], z[-1], noise, surface.mean()):
            for slot in range(plan.sync_slots, plan.first_hold - 1):
                still |= are_alike(z[slot], z[slot + 1], noise, 0.0)
        if still and not blank:
            return Drop.STUCK_SURFACE.value if heard or fitted.precision.any() else Drop.NO_SIGNAL.value
    if heard == 0:
        return Drop.NO_SIGNAL.value
    others_steady = unsteady[FADED] + unsteady[STEADY] == heard and (unsteady[STEADY] > 0 or heard == 1)
    if unsteady[FADED] and others_steady and not blank:
        return Drop.USER_CHANGED.value
    if blank or unsteady[PHASE_JUMP] or (changed and burst):
        return Drop.LOST_SAMPLES.value
    if changed:
        return Drop.MISMATCH.value
    if burst or (noise > 5 * scatter and noise * length > 0.1 * surface.sum() / heard):
        return Drop.INTERFERENCE.value
    return Drop.NONE.value
