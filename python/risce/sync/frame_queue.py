"""The records of the frames that have been found and not yet taken."""

from collections import deque

import numpy as np

from risce._arrays import Array
from risce.model.drops import Drop, Rejection
from risce.model.quality import Findings, SignalQuality
from risce.model.records import frame_type
from risce.settings.document import Settings
from risce.sync.reading import Run
from risce.waveform.layout import Layout, Slot

_PHASE_ERROR = SignalQuality._fields.index("phase_error")


class FrameQueue:
    """Numbers the frames, good and dropped alike, and packs each into a record."""

    def __init__(self, settings: Settings, layouts: tuple[Layout, ...]) -> None:
        self._layouts = layouts
        self.dtype = frame_type(settings, len(layouts[0].slots(Slot.TRAINING)))
        self._batches: deque[Array] = deque()
        self._next_frame = 0
        self.drops_in_a_row = 0
        self.latest_rejection = Rejection(Drop.NONE)
        self.frames_taken = 0
        """The frames that the records taken so far stand for."""

    def __len__(self) -> int:
        return sum(map(len, self._batches))

    def add_run(self, start: int, stride: int, run: Run, short: bool, findings: Findings) -> None:
        """Add frames that follow one another from the sample `start`, each `stride` samples long."""
        self.drops_in_a_row = 0
        layout = self._layouts[short]
        frames, slots, rows, users = run.z.shape
        records = self._append(start + stride * np.arange(frames), 1)
        means = layout.averages @ run.z.reshape(frames, slots, -1)
        means = means.reshape(frames, -1, rows, users)
        measured = records["measured"]
        measured["short"] = short
        measured["found"] = findings
        measured["noise_var"] = run.noise
        measured["slot_noise"] = run.noise
        measured["phase_error"] = run.quality[:, _PHASE_ERROR]
        measured["active"] = run.active
        measured["frequency_offset"] = run.offsets / (2 * np.pi)
        measured["drift"] = run.drift
        measured["reference"][:, :rows] = means[:, 0]
        measured["hold"][:, :, :rows] = means[:, 1:]
        measured["check"][:, :, :rows] = run.z.take(layout.slots(Slot.CHECK), axis=1)
        training = layout.slots(Slot.TRAINING)
        records["training"][:, : len(training), :rows] = run.z.take(training, axis=1)
        if findings.slots_left_out:
            measured["check_excess"] = run.excess.take(layout.slots(Slot.CHECK), axis=1)
            records["training_excess"][:, : len(training)] = run.excess.take(training, axis=1)

    def add_dropped(self, start: int, rejection: Rejection, count: int = 1) -> None:
        if rejection.drop != Drop.OVERLOAD:  # That says nothing of the signal.
            self.drops_in_a_row += 1
            self.latest_rejection = rejection
        measured = self._append(np.array([start]), count)["measured"]
        measured["drop"] = rejection.drop
        measured["diagnosis"] = rejection.diagnosis.encode()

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
