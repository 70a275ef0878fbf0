"""Reading a frame out of the stream, once it is known roughly where it lies."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.drops import Drop, Rejection
from risce.model.rules import SIGNAL_RULES, first_rejection, is_in_sync
from risce.sync.acquisition import Acquisition
from risce.sync.alignment import Alignment
from risce.sync.clipping import is_finite
from risce.sync.despreading import despread, gather, window_starts
from risce.sync.measurement import Measurement, measure
from risce.sync.motion import Motion
from risce.sync.reading import Run, read_frames, read_sync, straightened
from risce.sync.routine import SurveyWatch
from risce.sync.sample_buffer import SampleBuffer
from risce.sync.shapes import Grid
from risce.sync.slot_map import Pilots, slot_map
from risce.sync.timing import Lateness, lateness, sync_switches
from risce.sync.tuning import Continuous, Tuning, all_tones, survey, untuned

# Motion is followed up to this many radians from one reference to the next, so only a faster line is a spur.
_FOLLOWED_TURN = 0.7
# A line must also turn this many times in a frame to be told from the user's own.
_LEAST_TURNS = 1.5
# The timing is measured again over so many slots before the hold slots, and has slipped at this many deviations.
_LAST_SLOTS = 12
_SLIP_DEVIATIONS = 4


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

    def may_need_survey(self, watch: SurveyWatch) -> bool:
        if self.rejection:
            return self.rejection.drop != Drop.LOST_SAMPLES
        return watch.is_due(self.measurement.quality)


class FrameReader:
    """Measures frames in a `SampleBuffer`: quickly while all is well, and with repairs when it is not."""

    def __init__(self, link: Link, buffer: SampleBuffer) -> None:
        self._buffer = buffer
        self._layout = layout = link.layouts[0]
        self._layouts = link.layouts
        self._antennas = link.antennas
        self.slots = [slot_map(each) for each in link.layouts]
        self.pilots = Pilots(layout, link.tone_bins)
        self.acquisition = Acquisition(link.layouts, self.pilots) if len(layout.sync_signs) else None
        # Found frames are timed from the middle of a switch, tagged ones from its start.
        self.lead = (layout.guard + 1) // 2 if self.acquisition else layout.guard
        self.stride = self.acquisition.stride if self.acquisition else 0
        """The samples that one search rules out."""
        self.look_back = layout.slot_length + self.stride // 2
        """How far before a frame a survey looks for an antenna that is ahead of the others."""
        self.motion = Motion()
        interval = (link.settings.training.reference_every + 1) * layout.slot_length
        self._nearest_spur = max(_FOLLOWED_TURN / interval, 2 * np.pi * _LEAST_TURNS / layout.samples)

    def nominal(self) -> Setup:
        """What the link file alone says."""
        layout = self._layout
        grid = Grid(float(layout.slot_length), layout.pilot_length, self.lead, np.zeros(self._antennas, np.int64))
        return Setup(0, False, grid, untuned(self.pilots, self._antennas))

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

    def is_short(self, setup: Setup) -> bool:
        """Whether the sync sequence is that of a short frame."""
        count = self.sync_end(setup) - setup.first - setup.grid.skews.max()
        samples = straightened(self._buffer.aligned(setup.first + setup.grid.skews, count), setup.tuning.front_end)
        tones = setup.tuning.tones
        tones = tones._replace(others=np.concatenate([tones.others, setup.tuning.close_spurs]))
        full, short = (read_sync(samples, setup.grid, slots, tones) for slots in self.slots)
        return bool(short > full)

    def read_quickly(self, setup: Setup, most: int) -> Run:
        """Up to `most` frames in one compiled call, with no repairs but those of the tuning."""
        addresses = self._buffer.addresses(setup.first + setup.grid.skews)
        slots = self.slots[setup.is_short]
        tuning = setup.tuning
        firsts = setup.first + self.samples(setup) * np.arange(most)
        return Run(*read_frames(addresses, firsts, setup.grid, slots, tuning.tones, tuning.front_end))

    def read(self, setup: Setup, gaps: int) -> Reading:
        """One frame with every repair, in which the stream's tags have told of so many `gaps`."""
        result, late = self._measure(setup)
        result = result._replace(quality=result.quality._replace(gaps=gaps))
        return Reading(setup, result, late, first_rejection(SIGNAL_RULES, result.quality))

    def _measure(self, setup: Setup) -> tuple[Measurement, Lateness]:
        grid = setup.grid
        slots = self.slots[setup.is_short]
        starts = self._starts(setup)
        raw = self._buffer.aligned(setup.first + grid.skews, starts[-1] + grid.length)
        result = measure(gather(raw, starts, grid.length), setup.first + starts, slots, setup.tuning, self.motion)
        # NaN in a guard spoils no window, but it still says that the source is broken.
        if invalid := sum(not is_finite(row) for row in raw):
            return result._replace(quality=result.quality._replace(invalid_antennas=invalid)), Lateness(0.0, np.inf)
        if not slots.sync_slots:
            return result, Lateness(0.0, np.inf)
        frequencies = np.concatenate([result.frame.frequencies, result.tuning.close_spurs])
        late = _lateness(raw, starts[: slots.sync_slots], sync_switches(slots), setup, frequencies)
        last = starts[max(slots.first_hold - _LAST_SLOTS, 0) : slots.first_hold]
        at_end = _lateness(raw, last, np.arange(1, len(last)), setup, frequencies)
        slip = abs(at_end.samples) - self._layout.guard / 2 - _SLIP_DEVIATIONS * at_end.deviation
        return result._replace(quality=result.quality._replace(slip=max(slip, 0))), late

    def survey(self, rough: Setup, keeps_tuning: bool) -> Setup:
        """Measure anew the timing of the frame that lies near `rough`, and its tuning unless that is kept."""
        origin = rough.first - self.look_back
        block = self._block(origin, self.survey_end(rough))
        setup = rough._replace(first=self.look_back)
        if self.acquisition:
            setup = self._aligned(block, setup, self.acquisition, keeps_tuning)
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
        tuning = survey(windows, starts, self.pilots, rough.tuning, continuous)
        return setup._replace(first=origin + setup.first, tuning=tuning)

    def _aligned(self, block: Array, setup: Setup, acquisition: Acquisition, keeps_tuning: bool) -> Setup:
        slots = self.slots[setup.is_short]
        grid = setup.grid
        frequencies = setup.tuning.received_frequencies
        firsts = setup.first + grid.skews
        block = scaled(block)
        sync = setup.first + self._starts(setup)[: slots.sync_slots]
        if sync[-1] + grid.skews.max() + grid.length > block.shape[1]:
            return setup
        looks_for_tones = self.pilots.has_slopes and not keeps_tuning
        if looks_for_tones and len(heard := all_tones(self._windows(block, sync, grid), self.pilots)):
            frequencies = heard
            if self._antennas > 1:
                padded = np.pad(block, [(0, 0), (0, max(acquisition.span - block.shape[1], 0))])
                latest = acquisition.stride - 1
                firsts = np.array(
                    [
                        acquisition.locate(row[None], frequencies, first) if first <= latest else first
                        for row, first in zip(padded, firsts.tolist(), strict=True)
                    ]
                )
        first, grid = Alignment(block, frequencies, slots, grid, self._layout.slot_length).measure(firsts)
        return setup._replace(first=first, grid=grid)

    def _block(self, first: int, end: int) -> Array:
        """The samples from `first` to `end`, with zeros for those that are not numbers or were never received."""
        begin = max(first, self._buffer.start)
        samples = np.nan_to_num(self._buffer.between(begin, end), posinf=0, neginf=0)
        return np.pad(samples, [(0, 0), (begin - first, 0)])

    def _windows(self, samples: Array, starts: Array, grid: Grid) -> Array:
        rows = [gather(row[None], starts + skew, grid.length) for row, skew in zip(samples, grid.skews, strict=True)]
        return np.concatenate(rows, axis=1)

    def _starts(self, setup: Setup) -> Array:
        return window_starts(0, self.slots[setup.is_short].repeats[-1] + 1, setup.grid.slot_period)


def slot_start(slot: int, grid: Grid) -> int:
    """From the frame's first window, as `window_starts` rounds it."""
    return int(slot * grid.slot_period + 0.5)


def _lateness(raw: Array, starts: Array, switches: Array, setup: Setup, frequencies: Array) -> Lateness:
    """Of the windows at `starts` in a frame's samples (K, n)."""
    length = setup.grid.length
    samples = straightened(np.ascontiguousarray(raw[:, starts[0] : starts[-1] + length]), setup.tuning.front_end)
    starts = starts - starts[0]
    fitted = despread(gather(samples, starts, length), frequencies, 1)
    return lateness(samples, starts, setup.grid, fitted, frequencies, switches)


def scaled(samples: Array) -> Array:
    """Near 1, where single precision can square them."""
    peak = np.abs(samples.view(np.float32)).max()
    return samples / peak if peak > np.finfo(np.float32).tiny else samples
