"""What travels between the blocks: one fixed-size record a frame."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce.sync.demodulation import Demodulated
from risce.waveform.layout import Layout, Slot

_PAGE = 4096


def record_type(fields: list[tuple[Any, ...]]) -> np.dtype[Any]:
    """A record that fills whole pages. GNU Radio would round a buffer of other sizes up to thousands of items."""
    packed = np.dtype(fields, align=True)
    assert packed.names is not None and packed.fields is not None
    formats, offsets = zip(*(packed.fields[name][:2] for name in packed.names), strict=True)
    size = -(-packed.itemsize // _PAGE) * _PAGE
    return np.dtype({"names": packed.names, "formats": formats, "offsets": offsets, "itemsize": size})


def measurement_fields(layout: Layout, antennas: int, users: int) -> list[tuple[Any, ...]]:
    """The fields that a frame's record passes on to its estimate's."""
    return [
        ("frame", np.int64),
        ("start_sample", np.int64),
        ("count", np.int64),  # the frames that this record stands for: more than 1 only across a long gap
        ("drop", np.int64),
        ("arrived", np.float64),  # time.monotonic() when the last sample came in
        ("noise_var", np.float64),  # after despreading
        ("short", np.bool_),
        ("active", np.bool_, (users,)),
        ("frequency_offset", np.float64, (users,)),  # cycles per sample
        ("drift", np.float64, (users,)),  # the largest step between references, in radians
        ("reference", np.complex64, (antennas, users)),
        ("hold", np.complex64, (2, antennas, users)),  # the means of the even and of the odd slots
        ("check", np.complex64, (len(layout.slots(Slot.CHECK)), antennas, users)),
    ]


def frame_type(layout: Layout, antennas: int, users: int) -> np.dtype[Any]:
    training = ("training", np.complex64, (len(layout.slots(Slot.TRAINING)), antennas, users))
    return record_type([*measurement_fields(layout, antennas, users), training])


class Run(NamedTuple):
    """The `Demodulated` fields of several frames."""

    z: Array
    noise: Array
    active: Array
    offsets: Array
    drift: Array


class Measured:
    """The records of the frames that have been found and not yet taken."""

    def __init__(self, layouts: tuple[Layout, ...], antennas: int, users: int) -> None:
        self._layouts = layouts
        self.dtype = frame_type(layouts[0], antennas, users)
        self._batches: deque[Array] = deque()
        self._next_frame = 0

    def __len__(self) -> int:
        return sum(map(len, self._batches))

    def add(self, start: int, result: Demodulated, short: bool) -> None:
        self.add_run(start, Run(*(np.array([getattr(result, name)]) for name in Run._fields)), short)

    def add_run(self, start: int, run: Run, short: bool) -> None:
        """Add frames that follow one another from the sample `start`."""
        layout = self._layouts[short]
        count = len(run.z)
        records = self._append(start + layout.samples * np.arange(count), 1)
        records["short"] = short
        records["noise_var"] = run.noise
        records["active"] = run.active
        records["frequency_offset"] = run.offsets / (2 * np.pi)
        records["drift"] = run.drift
        means = (layout.averages @ run.z.reshape(count, len(layout.kinds), -1)).reshape(count, -1, *run.z.shape[2:])
        records["reference"] = means[:, 0]
        records["hold"] = means[:, 1:]
        records["check"] = run.z.take(layout.slots(Slot.CHECK), axis=1)
        training = layout.slots(Slot.TRAINING)
        records["training"][:, : len(training)] = run.z.take(training, axis=1)

    def add_dropped(self, start: int, drop: int, count: int = 1) -> None:
        self._append(np.array([start]), count)["drop"] = drop

    def _append(self, starts: Array, count: int) -> Array:
        records = np.zeros(len(starts), self.dtype)
        records["frame"] = self._next_frame + np.arange(len(starts))
        records["start_sample"] = starts
        records["count"] = count
        self._next_frame += count * len(starts)
        self._batches.append(records)
        return records

    def take(self, room: Array) -> Array:
        """Move the oldest frames into the records `room`, and return the part of it that they fill."""
        filled = 0
        while self._batches and filled < len(room):
            batch = self._batches.popleft()
            count = min(len(batch), len(room) - filled)
            room[filled : filled + count].view(np.uint8)[:] = batch[:count].view(np.uint8)
            filled += count
            if count < len(batch):
                self._batches.appendleft(batch[count:])
        return room[:filled]
