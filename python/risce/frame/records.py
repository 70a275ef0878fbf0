"""What travels between the blocks: one fixed-size record a frame."""

from typing import Any

import numpy as np

from risce._arrays import Array
from risce.frame.demodulation import Demodulated
from risce.frame.layout import Layout, Slot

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


class Measured:
    """Frames as they are found, turned into records a batch at a time."""

    def __init__(self, layouts: tuple[Layout, ...], antennas: int, users: int) -> None:
        self._layouts = layouts
        self.dtype = frame_type(layouts[0], antennas, users)
        self._headers: list[tuple[int, int, int, int, bool]] = []
        self._results: list[Demodulated | None] = []
        self._next_frame = 0

    def __len__(self) -> int:
        return len(self._headers)

    def add(self, start: int, result: Demodulated, short: bool) -> None:
        self._append(start, 1, 0, short, result)

    def add_dropped(self, start: int, drop: int, count: int = 1) -> None:
        self._append(start, count, drop, False, None)

    def _append(self, start: int, count: int, drop: int, short: bool, result: Demodulated | None) -> None:
        self._headers.append((self._next_frame, start, count, drop, short))
        self._results.append(result)
        self._next_frame += count

    def take(self, room: Array) -> Array:
        """Move the oldest frames into the records `room`, and return the part of it that they fill."""
        most = len(room)
        headers, results = self._headers[:most], self._results[:most]
        del self._headers[:most], self._results[:most]
        records = room[: len(headers)]
        records.view(np.uint8)[:] = 0
        for name, column in zip(
            ("frame", "start_sample", "count", "drop", "short"), zip(*headers, strict=True), strict=False
        ):
            records[name] = column
        for short, layout in enumerate(self._layouts):
            found = {row: result for row, result in enumerate(results) if result and headers[row][4] == short}
            if found:
                _fill(records, np.array(list(found)), list(found.values()), layout)
        return records


def _fill(records: Array, rows: Array, results: list[Demodulated], layout: Layout) -> None:
    z = np.array([result.z for result in results])
    training, hold = layout.slots(Slot.TRAINING), z[:, layout.slots(Slot.HOLD)]
    records["noise_var"][rows] = [result.noise for result in results]
    records["active"][rows] = [result.active for result in results]
    records["frequency_offset"][rows] = np.array([result.offsets for result in results]) / (2 * np.pi)
    records["drift"][rows] = [result.drift for result in results]
    records["reference"][rows] = z[:, layout.slots(Slot.REFERENCE)].mean(axis=1)
    records["hold"][rows, 0], records["hold"][rows, 1] = hold[:, ::2].mean(axis=1), hold[:, 1::2].mean(axis=1)
    records["check"][rows] = z[:, layout.slots(Slot.CHECK)]
    records["training"][rows, : len(training)] = z[:, training]
