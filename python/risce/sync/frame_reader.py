"""Reading a frame out of the stream, once it is known roughly where it lies."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from risce._arrays import Array, float_parts
from risce.link import Link
from risce.model.drops import Drop, Rejection
from risce.model.rules import MAX_NOISE_GAIN, SIGNAL_RULES, first_rejection, is_in_sync
from risce.sync.acquisition import search_slots
from risce.sync.clipping import is_finite, zero_invalid
from risce.sync.demodulator import Demodulator
from risce.sync.despreading import gather, window_starts
from risce.sync.measurement import Measurement
from risce.sync.motion import Motion
from risce.sync.reading import Run
from risce.sync.routine import SurveyWatch
from risce.sync.sample_buffer import SampleBuffer
from risce.sync.shapes import Grid
from risce.sync.slot_map import slot_map
from risce.sync.timing import Lateness
from risce.sync.tuning import Continuous, Tuning

# Motion is followed up to this many radians from one reference to the next, so only a faster line is a spur.
_FOLLOWED_TURN = 0.7
# A line must also turn this many times in a frame to be told from the user's own.
_LEAST_TURNS = 1.5


class Setup(NamedTuple):
    """Where a frame lies, and how to demodulate it."""

    first: int
    """The start of the earliest antenna's first window."""
    is_short: bool
    grid: Grid
    tuning: Tuning


class Reading(NamedTuple):
    """One frame, measured and judged."""

    setup: Setup
    measurement: Measurement
    late: Lateness
    rejection: Rejection | None

    @property
    def is_in_sync(self) -> bool:
        return is_in_sync(self.measurement.quality)

    @property
    def is_beyond_repair(self) -> bool:
        """No survey or search would mend it."""
        is_broken = self.rejection is not None and self.rejection.drop in (Drop.NAN, Drop.CLIPPING)
        return is_broken or self.measurement.quality.gaps > 0

    @property
    def is_foreign(self) -> bool:
        """The survey has found users that this link cannot hold, which an older tuning would only overlook."""
        return len(self.setup.tuning.foreign) > 0 or self.measurement.quality.noise_gain > MAX_NOISE_GAIN

    def may_need_survey(self, watch: SurveyWatch) -> bool:
        if self.rejection:
            return self.rejection.drop != Drop.LOST_SAMPLES
        return watch.is_due(self.measurement.quality)


class FrameReader(ABC):
    """Finds and measures frames in a `SampleBuffer`. There is one kind for single tones, and one for combs."""

    def __init__(self, link: Link, buffer: SampleBuffer, demodulator: Demodulator) -> None:
        self._demodulator = demodulator
        self._buffer = buffer
        self._layout = layout = link.layouts[0]
        self._layouts = link.layouts
        self._antennas = link.antennas
        self.slots = [slot_map(each) for each in link.layouts]
        self.has_sync = len(layout.sync_signs) > 0
        # Found frames are timed from the middle of a switch, tagged ones from its start.
        self.lead = (layout.guard + 1) // 2 if self.has_sync else layout.guard
        starts, slots = search_slots(link.layouts)
        self.stride = starts * layout.slot_length
        """The samples that one search rules out."""
        self.span = (slots + 1) * layout.slot_length
        """The samples that it reads."""
        self.look_back = layout.slot_length + self.stride // 2
        """How far before a frame a survey looks for an antenna that is ahead of the others."""
        self.motion = Motion()
        interval = (link.settings.training.reference_every + 1) * layout.slot_length
        self._nearest_spur = max(_FOLLOWED_TURN / interval, 2 * np.pi * _LEAST_TURNS / layout.samples)

    def nominal(self) -> Setup:
        """What the link file alone says."""
        layout = self._layout
        grid = Grid(float(layout.slot_length), layout.pilot_length, self.lead, np.zeros(self._antennas, np.int64))
        return Setup(0, False, grid, self._demodulator.untuned())

    def samples(self, setup: Setup) -> int:
        """From one frame's start to the next one's."""
        return slot_start(len(self._layouts[setup.is_short].kinds), setup.grid)

    def end(self, setup: Setup) -> int:
        """The sample after the last one that the frame needs."""
        last = slot_start(len(self._layouts[setup.is_short].kinds) - 1, setup.grid)
        return setup.first + last + max(setup.grid.skews.tolist()) + setup.grid.length

    def survey_end(self, setup: Setup) -> int:
        """The hold slots add nothing to a survey, and so it need not know where the frame really ends."""
        return setup.first + (self.slots[setup.is_short].first_hold + 1) * self._layout.slot_length

    def sync_end(self, setup: Setup) -> int:
        return setup.first + slot_start(self.slots[0].sync_slots, setup.grid) + max(setup.grid.skews.tolist())

    @abstractmethod
    def search(self, segment: Array, setup: Setup, is_recent: bool) -> tuple[Setup, bool] | Rejection:
        """The frame in `segment` (K, span), which is finite and of a size near 1, or else why there is none.

        A `setup` that `is_recent` may still fit, and the answer says whether its tuning is worth keeping.
        """

    @abstractmethod
    def is_short(self, setup: Setup) -> bool:
        """Whether the sync sequence is that of a short frame."""

    @abstractmethod
    def _timing(self, raw: Array, setup: Setup, result: Measurement) -> tuple[Lateness, float]:
        """How late the windows are in a frame's samples (K, n), and its `SignalQuality.slip`."""

    @abstractmethod
    def _aligned(self, block: Array, setup: Setup, keeps_tuning: bool) -> Setup:
        """`setup` with its timing measured anew in `block` (K, n)."""

    def read_quickly(self, setup: Setup, most: int) -> Run | None:
        """Up to `most` frames in one call, with no repairs but those of the tuning. None if they need more."""
        return None

    def read(self, setup: Setup, gaps: int) -> Reading:
        """One frame with every repair, in which the stream's tags have told of so many `gaps`."""
        result, late = self._measure(setup)
        result = result._replace(quality=result.quality._replace(gaps=gaps))
        rejection = first_rejection(SIGNAL_RULES, result.quality)
        return Reading(setup, result, late, self._demodulator.explained(rejection, result.tuning))

    def _measure(self, setup: Setup) -> tuple[Measurement, Lateness]:
        grid = setup.grid
        slots = self.slots[setup.is_short]
        starts = self._starts(setup)
        raw = self._buffer.aligned(setup.first + grid.skews, starts[-1] + grid.length)
        windows = gather(raw, starts, grid.length)
        result = self._demodulator.measure(windows, setup.first + starts, slots, setup.tuning, self.motion)
        # NaN in a guard spoils no window, but it still says that the source is broken.
        if invalid := sum(not is_finite(row) for row in raw):
            return result._replace(quality=result.quality._replace(invalid_antennas=invalid)), Lateness(0.0, np.inf)
        if not slots.sync_slots:
            return result, Lateness(0.0, np.inf)
        late, slip = self._timing(raw, setup, result)
        return result._replace(quality=result.quality._replace(slip=slip)), late

    def survey(self, rough: Setup, keeps_tuning: bool) -> Setup:
        """Measure anew the timing of the frame that lies near `rough`, and its tuning unless that is kept."""
        origin = rough.first - self.look_back
        block = self._block(origin, self.survey_end(rough))
        setup = rough._replace(first=self.look_back)
        if self.has_sync:
            setup = self._aligned(block, setup, keeps_tuning)
        if keeps_tuning:
            return setup._replace(first=origin + setup.first)
        starts = setup.first + self._starts(setup)
        earliest = max(self._buffer.start - origin, 0)
        starts = starts[(starts >= earliest) & (starts + setup.grid.skews.max() + setup.grid.length <= block.shape[1])]
        if len(starts) < 2:
            return rough
        windows = self._windows(block, starts, setup.grid)
        signs = self._layouts[setup.is_short].sync_signs
        has_sync = starts[0] == setup.first and len(starts) > len(signs)
        continuous = Continuous(self._nearest_spur, signs if has_sync else signs[:0])
        tuning = self._demodulator.survey(windows, starts, rough.tuning, continuous)
        return setup._replace(first=origin + setup.first, tuning=tuning)

    def _block(self, first: int, end: int) -> Array:
        """The samples from `first` to `end`, with zeros for those that are not numbers or were never received."""
        begin = max(first, self._buffer.start)
        samples = zero_invalid(self._buffer.between(begin, end))
        return np.pad(samples, [(0, 0), (begin - first, 0)])

    def _windows(self, samples: Array, starts: Array, grid: Grid) -> Array:
        rows = [gather(row[None], starts + skew, grid.length) for row, skew in zip(samples, grid.skews, strict=True)]
        return np.concatenate(rows, axis=1)

    def _starts(self, setup: Setup) -> Array:
        return window_starts(0, self.slots[setup.is_short].repeats[-1] + 1, setup.grid.slot_period)


def slot_start(slot: int, grid: Grid) -> int:
    """From the frame's first window, as `window_starts` rounds it."""
    return int(slot * grid.slot_period + 0.5)


def scaled(samples: Array) -> Array:
    """Near 1, where single precision can square them."""
    peak = np.abs(float_parts(samples)).max()
    return samples * (1 / peak) if peak > np.finfo(np.float32).tiny else samples
