"""Frames whose slots are taken one at a time, each whenever a slow surface has got there."""

from collections.abc import Sequence

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.drops import Drop, Rejection
from risce.model.rules import SIGNAL_RULES, drift_is_notable, first_rejection
from risce.sync.clipping import zero_invalid
from risce.sync.combs.demodulator import CombDemodulator
from risce.sync.demodulator import Demodulator, ToneDemodulator
from risce.sync.frame_queue import FrameQueue
from risce.sync.measurement import Measurement
from risce.sync.motion import Motion
from risce.sync.routine import SurveyWatch
from risce.sync.slot_map import slot_map
from risce.waveform.layout import Layout, Slot

# References that differ by this much (-20 dB) of the path through the surface begin to limit the estimate.
_UNLIKE_REFERENCES = 0.01

Outcome = tuple[Rejection | None, Measurement | None]
BROKEN_SWEEP: Outcome = Rejection(Drop.STUCK_SURFACE), None
"""Stands for the reading of a sweep during which the surface lost a pattern."""


def without_sync(layout: Layout) -> Layout:
    """Whoever steps the surface knows where the frame starts."""
    kept = layout.kinds != Slot.SYNC
    return Layout(layout.kinds[kept], layout.table.rows(kept), np.zeros(0), layout.guard, layout.pilot_length)


def stepped_demodulator(link: Link) -> Demodulator:
    if link.combs:
        return CombDemodulator(link.combs, link.antennas)
    return ToneDemodulator(link, tuple(map(without_sync, link.layouts)))


class Window:
    """Fills `samples` (K, T) with the first unbroken run that starts at the position `earliest` or later."""

    def __init__(self, samples: Array, earliest: int) -> None:
        self._samples = samples
        self._filled = 0
        self.start = earliest

    @property
    def is_full(self) -> bool:
        return self._filled == self._samples.shape[1]

    def offer(self, streams: Sequence[Array], position: int) -> None:
        """`streams` are each antenna's samples from `position` on."""
        if self.is_full:
            return
        if position > self.start + self._filled:
            self.start = position
            self._filled = 0
        first = self.start + self._filled - position
        count = min(len(streams[0]) - first, self._samples.shape[1] - self._filled)
        if count > 0:
            for row, stream in zip(self._samples, streams, strict=True):
                row[self._filled : self._filled + count] = stream[first : first + count]
            self._filled += count


class SweepReader:
    """Measures one sweep after another."""

    def __init__(self, link: Link, layouts: tuple[Layout, ...]) -> None:
        self.slots = [slot_map(layout) for layout in layouts]
        self._demodulator = stepped_demodulator(link)
        self._tuning = self._demodulator.untuned()
        self._motion = Motion()
        self._watch = SurveyWatch()
        self._is_tuned = False
        self.warning: str | None = None
        """Set by a sweep whose references show too little stability, and cleared by a sound one."""
        self.is_in_doubt = False
        """Whether the latest sweep was dropped, or its references differ as they would in samples taken too soon."""

    def read(self, windows: Array, starts: Array, short: bool) -> tuple[Rejection | None, Measurement]:
        """Measure `windows` (S, K, T), which begin at the positions `starts`."""
        slots = self.slots[short]
        demodulator = self._demodulator
        result = demodulator.measure(windows, starts, slots, self._tuning, self._motion) if self._is_tuned else None
        if result is None or first_rejection(SIGNAL_RULES, result.quality) or self._watch.is_due(result.quality):
            finite = zero_invalid(windows)
            tuning = demodulator.survey(finite, starts, self._tuning, continuous=None)
            result = demodulator.measure(windows, starts, slots, tuning, self._motion)
            self._watch.note_survey()
        rejection = first_rejection(SIGNAL_RULES, result.quality)
        unlike = max(result.quality.reference_change, result.quality.motion)
        self.is_in_doubt = rejection is not None or bool(unlike > _UNLIKE_REFERENCES)
        self._is_tuned = rejection is None and not demodulator.surveys_each_sweep
        warning = _drift_warning(result, rejection)
        if warning or not rejection:  # A drift that is too wild to follow only shows as a drop.
            self.warning = warning
        if rejection:
            return demodulator.explained(rejection, result.tuning), result
        self._tuning = result.tuning
        self._watch.note_frame(result.quality)
        return None, result

    def add_frame(self, frames: FrameQueue, start: int, short: bool, outcome: Outcome) -> None:
        """Add the record of a sweep that `read` has measured."""
        rejection, result = outcome
        if rejection:
            frames.add_dropped(start, rejection)
        elif result:
            frames.add_run(start, 0, result.as_run(self.slots[short]), short, result.findings)


def _drift_warning(result: Measurement, rejection: Rejection | None) -> str | None:
    if rejection and rejection.drop in (Drop.NAN, Drop.CLIPPING, Drop.NO_SIGNAL, Drop.STUCK_SURFACE):
        return None
    drift = result.inspected.drift * result.inspected.active
    if not drift_is_notable(result.quality, drift.max()):
        return None
    return (
        f"user {drift.argmax()}'s phase moves up to {np.degrees(drift.max()):.0f} degrees between references; "
        "share a 10 MHz reference, or lower training.reference_every"
    )
