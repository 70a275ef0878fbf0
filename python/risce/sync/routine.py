"""Which frames need nothing but the compiled reading, and when the receiver must look at the signal anew."""

import numpy as np

from risce.model.quality import SignalQuality
from risce.model.rules import SIGNAL_RULES, first_rejection, is_in_sync
from risce.sync.reading import ON_TIME, Run
from risce.sync.timing import Lateness

# What lies between the tones has risen when it is this much (1.8 dB) above the least since the last survey.
_RISE = 1.5
# A fault that is too weak to raise it, or one that has gone, is noticed after so many frames. A survey costs eighty.
_FRAMES_BETWEEN_SURVEYS = 8000
# Windows have left the middle of the guard when they are this share of it away, by so many standard deviations.
_LATE_DEVIATIONS = 3
_FAR_SHARE_OF_GUARD = 0.25
# Frames that are read in one call after a damaged one are wasted, so the calls grow by this factor from one frame.
_BATCH_GROWTH = 4
_LARGEST_BATCH = 256


class SurveyWatch:
    """Says when the tuning no longer fits the signal."""

    def __init__(self) -> None:
        self._least_residual = np.inf
        self._frames = 0

    def is_due(self, quality: SignalQuality) -> bool:
        return quality.residual > _RISE * self._least_residual or self._frames >= _FRAMES_BETWEEN_SURVEYS

    def note_frame(self, quality: SignalQuality) -> None:
        self._least_residual = min(self._least_residual, quality.residual)
        self._frames += 1

    def ask_for_survey(self) -> None:
        self._frames = _FRAMES_BETWEEN_SURVEYS

    def note_survey(self) -> None:
        self._least_residual = np.inf
        self._frames = 0


def next_batch(batch: int, was_routine: bool) -> int:
    """The most frames to read in the next call, after one of up to `batch` that `was_routine` throughout, or not."""
    return min(_BATCH_GROWTH * batch, _LARGEST_BATCH) if was_routine else 1


def is_far_off(late: Lateness, guard: int) -> bool:
    return abs(late.samples) > max(_FAR_SHARE_OF_GUARD * guard, ON_TIME) + _LATE_DEVIATIONS * late.deviation


def routine_frames(run: Run, watch: SurveyWatch, guard: int) -> int:
    """How many of a run's first frames are sound as they are. `watch` is told of each."""
    for count, (figures, late) in enumerate(zip(run.quality.tolist(), run.lateness.tolist(), strict=True)):
        quality = SignalQuality(*figures)
        needs_repair = quality.spoilt_slots or quality.motion or watch.is_due(quality)
        is_placed = is_in_sync(quality) and not is_far_off(Lateness(*late), guard)
        if needs_repair or not is_placed or first_rejection(SIGNAL_RULES, quality):
            return count
        watch.note_frame(quality)
    return len(run.z)
