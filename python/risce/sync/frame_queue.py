"""The records of the frames that have been found and not yet taken."""

from collections import deque
from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce.model.records import frame_type
from risce.settings.document import Settings
from risce.sync.demodulation import Demodulated
from risce.waveform.layout import Layout, Slot


class Run(NamedTuple):
    """The `Demodulated` fields of several frames in a row."""

    z: Array
    noise: Array
    active: Array
    offsets: Array
    drift: Array


class FrameQueue:
    """Numbers the frames, good and dropped alike, and packs each into a record."""

    def __init__(self, settings: Settings, layouts: tuple[Layout, ...]) -> None:
        self._layouts = layouts
        self.dtype = frame_type(settings, len(layouts[0].slots(Slot.TRAINING)))
        self._batches: deque[Array] = deque()
        self._next_frame = 0
        self.frames_taken = 0
        """The frames that the records taken so far stand for."""

    def __len__(self) -> int:
        return sum(map(len, self._batches))

    def add(self, start: int, result: Demodulated, short: bool) -> None:
        self.add_run(start, Run(*(np.array([getattr(result, name)]) for name in Run._fields)), short)

    def add_run(self, start: int, run: Run, short: bool) -> None:
        """Add frames that follow one another from the sample `start`."""
        layout = self._layouts[short]
        frames, slots, antennas, users = run.z.shape
        records = self._append(start + layout.samples * np.arange(frames), 1)
        means = layout.averages @ run.z.reshape(frames, slots, -1)
        means = means.reshape(frames, -1, antennas, users)
        measured = records["measured"]
        measured["short"] = short
        measured["noise_var"] = run.noise
        measured["active"] = run.active
        measured["frequency_offset"] = run.offsets / (2 * np.pi)
        measured["drift"] = run.drift
        measured["reference"] = means[:, 0]
        measured["hold"] = means[:, 1:]
        measured["check"] = run.z.take(layout.slots(Slot.CHECK), axis=1)
        training = layout.slots(Slot.TRAINING)
        records["training"][:, : len(training)] = run.z.take(training, axis=1)

    def add_dropped(self, start: int, drop: int, count: int = 1) -> None:
        self._append(np.array([start]), count)["measured"]["drop"] = drop

    def _append(self, starts: Array, count: int) -> Array:
        records = np.zeros(len(starts), self.dtype)
        measured = records["measured"]
        measured["frame"] = self._next_frame + np.arange(len(starts))
        measured["start_sample"] = starts
        measured["count"] = count
        self._next_frame += count * len(starts)
        self._batches.append(records)
        return records

    def take(self, room: Array) -> Array:
        """Move the oldest frames into the records `room`, and return the part of it that they fill."""
        filled = 0
        while self._batches and filled < len(room):
            batch = self._batches.popleft()
            count = min(len(batch), len(room) - filled)
            # As bytes, since NumPy would copy field by field.
            room[filled : filled + count].view(np.uint8)[:] = batch[:count].view(np.uint8)
            filled += count
            if count < len(batch):
                self._batches.appendleft(batch[count:])
        self.frames_taken += int(room["measured"]["count"][:filled].sum())
        return room[:filled]
