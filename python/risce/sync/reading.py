"""Reading frames out of continuous samples, as many as possible in one compiled call."""

from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from risce._arrays import Array
from risce._compiled import compiled
from risce.model.drops import Drop
from risce.sync.arithmetic import phasor
from risce.sync.damage import is_clipped, is_finite
from risce.sync.demodulation import Plan, demodulate
from risce.sync.despreading import despread, gather
from risce.sync.timing import switch_time, sync_score

# A switch measured closer than this to where it is expected has not moved.
ON_TIME = 0.6


@compiled
def read_frames(
    addresses: Array,
    first: int,
    most: int,
    slot_length: int,
    length: int,
    lead: int,
    plan: Plan,
    offsets: Array,
) -> tuple[int, bool, float, tuple[Array, ...]]:
    """Demodulate up to `most` frames in a row, and stop after one that is damaged or not on time.

    The first one's first window begins at sample `first`, `lead` after a switch, and lies at each antenna's
    `addresses`. Returns the last frame's `Drop`, whether it had sync, how late its windows were, and the
    fields of a `Run` for all of them.
    """
    slots = plan.repeats[-1] + 1
    users = len(offsets)
    z = np.empty((most, slots, len(addresses), users), np.complex64)
    noise = np.empty(most)
    active = np.empty((most, users), np.bool_)
    found = np.empty((most, users))
    drift = np.empty((most, users))
    samples = np.empty((len(addresses), (slots - 1) * slot_length + length), np.complex64)
    count = 0
    drop = 0
    synced = True
    late = 0.0
    while count < most and not drop and synced and abs(late) <= ON_TIME:
        starts = first + slot_length * np.arange(count * slots, (count + 1) * slots)
        _fetch(addresses, starts[0] - first, samples)
        result = demodulate(gather(samples, 0, slots, slot_length, length), starts, plan, offsets)
        drop = result.drop
        synced = result.synced
        offsets = result.offsets
        late = 0.0
        for antenna in range(len(samples)):
            frame = samples[antenna]
            if not is_finite(frame):
                drop = Drop.NAN.value
            elif drop != Drop.NAN.value and is_clipped(frame, result.fitted.noise * length):
                drop = Drop.CLIPPING.value
        if synced and plan.sync_slots and drop != Drop.NAN.value:
            sync = result.fitted.values[: plan.sync_slots]
            late = switch_time(samples, slot_length, length, plan.groups, sync, result.frequencies) - lead
        source = result.z.reshape(-1)
        target = z[count].reshape(-1)
        for index in range(len(source)):
            target[index] = source[index]
        for user in range(users):
            active[count, user] = result.active[user]
            found[count, user] = offsets[user]
            drift[count, user] = result.drift[user]
        noise[count] = result.noise
        count += 1
    return drop, synced, late, (z[:count], noise[:count], active[:count], found[:count], drift[:count])


@intrinsic
def _samples_at(typing: Any, address: Any) -> Any:
    pointer = types.CPointer(types.complex64)
    return pointer(types.intp), lambda context, builder, _, args: builder.inttoptr(
        args[0], context.get_value_type(pointer)
    )


@compiled
def _fetch(addresses: Array, skip: int, out: Array) -> None:
    """The scheduler's buffers are separate arrays; a list of them would cost more to pass than to copy."""
    for antenna in range(len(out)):
        source = carray(_samples_at(addresses[antenna] + 8 * skip), out.shape[1])
        target = out[antenna]
        for index in range(len(target)):
            target[index] = source[index]


@compiled
def read_sync(samples: Array, slot_length: int, length: int, plan: Plan, offsets: Array) -> float:
    """The `sync_score` of the sync slots whose first window begins `samples`."""
    frequencies = 2 * np.pi * plan.bins / length + offsets
    values = despread(gather(samples, 0, plan.sync_slots, slot_length, length), frequencies).values
    z = np.empty((plan.sync_slots, len(samples), len(offsets)), np.complex64)
    for slot in range(len(z)):
        for user in range(len(offsets)):
            turn = phasor(-frequencies[user] * slot * slot_length)
            for antenna in range(len(samples)):
                z[slot, antenna, user] = values[slot, antenna, user] * turn
    return sync_score(z, plan.groups)
