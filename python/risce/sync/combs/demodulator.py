"""The `Demodulator` of a wideband link."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from risce._arrays import Array, power
from risce.sync.combs.measurement import measure_combs
from risce.sync.combs.separation import Separator
from risce.sync.combs.spurs import WithoutSpurs
from risce.sync.combs.survey import nominal_tuning, survey_combs
from risce.sync.demodulator import Demodulator, Heard
from risce.sync.front_end import straightened_windows
from risce.sync.measurement import Measurement
from risce.sync.motion import Motion
from risce.sync.shapes import SlotMap
from risce.sync.tuning import Continuous, Tuning
from risce.waveform.combs import Combs

# In cycles a window: the deviation of a user's offset from one frame to the next. It is 400 Hz at 20 MS/s and T = 256.
_WANDER = 0.005


class CombDemodulator(Demodulator):
    """Separates the users' combs in each window."""

    # A frame's own windows do not show the offsets as tones' slopes do, and a sweep is long enough for them to move.
    surveys_each_sweep = True

    def __init__(self, combs: Combs, antennas: int) -> None:
        self._combs = combs
        self._antennas = antennas

    def untuned(self) -> Tuning:
        return nominal_tuning(self._combs, self._antennas)

    def survey(self, windows: Array, starts: Array, earlier: Tuning, continuous: Continuous | None) -> Tuning:
        tuning = survey_combs(windows, starts, self._combs, earlier)
        assert tuning.combs is not None
        if continuous is None:
            return tuning
        doubts = np.hypot(tuning.combs.doubts, 2 * np.pi * _WANDER / self._combs.length)
        return replace(tuning, combs=tuning.combs._replace(doubts=doubts))

    def measure(self, windows: Array, starts: Array, slots: SlotMap, tuning: Tuning, motion: Motion) -> Measurement:
        return measure_combs(windows, starts, slots, self._combs, tuning, motion)

    def residual_meter(self, windows: Array, starts: Array) -> tuple[Callable[[Array], Array], int]:
        tuning = survey_combs(windows, starts, self._combs, self.untuned())
        assert tuning.combs is not None
        separator = Separator(self._combs, tuning.tones.offsets, tuning.combs.users)

        def fit(others: Array) -> WithoutSpurs:
            return WithoutSpurs(straightened_windows(others, tuning.front_end), separator, tuning.tones.others)

        return lambda others: power(fit(others).left).sum(axis=(1, 2)), self._antennas * fit(windows).space.spare

    def hear(self, windows: Array, starts: Array) -> Heard:
        untuned = self.untuned()
        tuning = survey_combs(windows, starts, self._combs, untuned)
        assert tuning.combs is not None
        users = tuning.combs.users
        separator = Separator(self._combs, tuning.tones.offsets, users)
        values = WithoutSpurs(straightened_windows(windows, tuning.front_end), separator, tuning.tones.others).values
        offsets = np.full(len(self._combs.bins), np.nan)
        magnitudes = np.zeros((len(windows), values[0, 0].size, len(offsets)))
        if tuning is not untuned:
            offsets[users] = tuning.tones.offsets[users]
            magnitudes[..., users] = np.abs(values).reshape(len(users), len(windows), -1).transpose(1, 2, 0)
        return Heard(offsets, magnitudes)
