"""Reading frames out of continuous samples, as many as possible in one compiled call."""

from typing import Any, NamedTuple

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from risce._arrays import Array
from risce._compiled import compiled
from risce.model.quality import SignalQuality
from risce.sync.arithmetic import copy_into, phasor
from risce.sync.clipping import is_clipped, is_finite
from risce.sync.demodulation import demodulate
from risce.sync.despreading import despread, gather, window_starts
from risce.sync.inspection import inspect
from risce.sync.shapes import FrontEnd, Grid, SlotMap, Tones
from risce.sync.timing import lateness, sync_match, sync_switches

# A switch measured closer than this many samples to where it is expected has not moved.
ON_TIME = 0.6
_FIGURES = len(SignalQuality._fields)
_SAMPLE_BYTES = 8


class Run(NamedTuple):
    """The measurements of several frames in a row, with the frames on the first axis of each."""

    z: Array
    excess: Array
    noise: Array
    active: Array
    offsets: Array
    drift: Array
    quality: Array
    """The fields of `SignalQuality`."""
    lateness: Array
    """The fields of `Lateness`."""


@compiled
def read_frames(
    addresses: Array, firsts: Array, grid: Grid, slots: SlotMap, tones: Tones, front_end: FrontEnd
) -> tuple[Array, ...]:
    """Measure the frames whose first windows begin at the samples `firsts`, and stop after one that is not on time.

    The first of those samples lies at each antenna's `addresses`. Returns the fields of a `Run`.
    """
    most = len(firsts)
    count = slots.repeats[-1] + 1
    users = len(tones.pilots)
    z = np.empty((most, count, len(addresses), users), np.complex64)
    excess = np.empty((most, count))
    noise = np.empty(most)
    active = np.empty((most, users), np.bool_)
    offsets = np.empty((most, users))
    drift = np.empty((most, users))
    quality = np.empty((most, _FIGURES))
    late = np.zeros((most, 2))
    starts = window_starts(0, count, grid.slot_period)
    switches = sync_switches(slots)
    raw = np.empty((len(addresses), starts[-1] + grid.length), np.complex64)
    done = 0
    while done < most:
        _fetch(addresses, firsts[done] - firsts[0], raw)
        samples = straightened(raw, front_end)
        windows = gather(samples, starts, grid.length)
        frame = demodulate(windows, starts + firsts[done], slots, tones)
        invalid, clipped = count_faulty(raw, frame.fitted.noise * grid.length)
        result = inspect(frame, windows, slots, tones, invalid, clipped)
        measured = lateness(samples, starts, grid, frame.fitted, frame.frequencies, switches)
        copy_into(z[done].reshape(-1), result.z.reshape(-1))
        copy_into(excess[done], frame.fitted.excess)
        copy_into(offsets[done], frame.offsets)
        copy_into(drift[done], result.drift)
        copy_into(active[done], result.active)
        for figure in range(_FIGURES):
            quality[done, figure] = result.quality[figure]
        noise[done] = result.noise
        late[done, 0] = measured.samples
        late[done, 1] = measured.deviation
        tones = Tones(tones.pilots, frame.offsets, tones.centres, tones.reach, tones.others)
        done += 1
        if invalid or abs(measured.samples) > ON_TIME:
            break
    return (
        z[:done],
        excess[:done],
        noise[:done],
        active[:done],
        offsets[:done],
        drift[:done],
        quality[:done],
        late[:done],
    )


@compiled
def straightened(samples: Array, front_end: FrontEnd) -> Array:
    """`samples` (K, n) as a faultless receiver would have given them."""
    if not (front_end.is_swapped or front_end.image.any() or front_end.cubic.any()):
        return samples
    result = np.empty_like(samples)
    sign = -1.0 if front_end.is_swapped else 1.0
    for antenna in range(len(samples)):
        image = front_end.image[antenna]
        gain = 1 / (1 - abs(image) ** 2)
        cubic = front_end.cubic[antenna]
        for index in range(samples.shape[1]):
            sample = samples[antenna, index]
            value = complex(np.float64(sample.real), sign * sample.imag)
            value = (value - image * value.conjugate()) * gain
            result[antenna, index] = value + cubic * (value.real**2 + value.imag**2) * value
    return result


@compiled
def count_faulty(samples: Array, noise: float) -> tuple[int, int]:
    """How many antennas of `samples` (K, n) hold NaN or infinity, and how many are clipped."""
    invalid = 0
    clipped = 0
    for antenna in range(len(samples)):
        if not is_finite(samples[antenna]):
            invalid += 1
        elif is_clipped(samples[antenna], noise):
            clipped += 1
    return invalid, clipped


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
        copy_into(out[antenna], carray(_samples_at(addresses[antenna] + _SAMPLE_BYTES * skip), out.shape[1]))


@compiled
def read_sync(samples: Array, grid: Grid, slots: SlotMap, tones: Tones) -> float:
    """The `sync_match` of the sync slots whose first window begins `samples`."""
    users = len(tones.pilots)
    frequencies = np.concatenate((tones.pilots + tones.offsets, tones.others))
    starts = window_starts(0, slots.sync_slots, grid.slot_period)
    fitted = despread(gather(samples, starts, grid.length), frequencies, users)
    z = np.empty((slots.sync_slots, len(samples), users), np.complex64)
    for slot in range(len(z)):
        for user in range(users):
            turn = phasor(-frequencies[user] * starts[slot])
            for antenna in range(len(samples)):
                z[slot, antenna, user] = fitted.values[slot, antenna, user] * turn
    return sync_match(z, slots, fitted.excess)
