"""Reading one frame out of continuous samples, in a single compiled call."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.frame.damage import is_clipped, is_finite
from risce.frame.demodulation import Demodulated, Plan, demodulate, sync_score
from risce.frame.despreading import despread, gather
from risce.frame.drops import Drop
from risce.frame.timing import switch_time


@compiled
def read_frame(
    samples: Array, origin: int, first: int, slot_length: int, length: int, plan: Plan, offsets: Array
) -> tuple[int, float, Demodulated]:
    """Demodulate the frame whose first window begins at sample `first`; `samples[:, 0]` is sample `origin`.

    Returns its `Drop`, its `switch_time` (NaN without sync), and the measurements.
    """
    slots, at = plan.repeats[-1] + 1, first - origin
    result = demodulate(
        gather(samples, at, slots, slot_length, length), first + slot_length * np.arange(slots), plan, offsets
    )
    drop, lead = result.drop, np.nan
    for antenna in range(len(samples)):
        frame = samples[antenna, at : at + (slots - 1) * slot_length + length]
        if not is_finite(frame):
            drop = Drop.NAN.value
        elif drop != Drop.NAN.value and is_clipped(frame, result.fitted.noise * length):
            drop = Drop.CLIPPING.value
    if result.synced and plan.sync_slots:
        sync = result.fitted.values[: plan.sync_slots]
        lead = switch_time(samples, at, slot_length, length, plan.groups, sync, result.frequencies)
    return drop, lead, result


@compiled
def read_sync(samples: Array, at: int, slot_length: int, length: int, plan: Plan, offsets: Array) -> float:
    """The `sync_score` of the sync slots whose first window begins at `samples[:, at]`."""
    frequencies = 2 * np.pi * plan.bins / length + offsets
    values = despread(gather(samples, at, plan.sync_slots, slot_length, length), frequencies).values
    z = np.empty((plan.sync_slots, len(samples), len(offsets)), np.complex64)
    for slot in range(len(z)):
        for user in range(len(offsets)):
            turn = np.exp(-1j * frequencies[user] * slot * slot_length)
            for antenna in range(len(samples)):
                z[slot, antenna, user] = values[slot, antenna, user] * turn
    return sync_score(z, plan.groups)
