"""Following frames through a stream.

    SEARCHING ─ sync sequence ─▶ SIGHTED ─ survey ─▶ SURVEYED ─ sound frame ─▶ LOCKED
        ▲                           ▲                    │                       │
        └───────────────────────────┼── dropped frame ───┘                       │
        └───── out of sync ─────────┴── the tuning no longer fits ───────────────┘

A link without sync slots is AWAITING_TAG in place of SEARCHING, and between any two frames.
"""

from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.drops import Drop, Rejection
from risce.model.quality import Findings
from risce.model.rules import SIGNAL_RULES, first_rejection, is_in_sync
from risce.sync.diagnosis import Diagnosis
from risce.sync.frame_queue import FrameQueue
from risce.sync.frame_reader import FrameReader, Setup, scaled
from risce.sync.ledger import Ledger
from risce.sync.measurement import Measurement
from risce.sync.reading import ON_TIME, Run
from risce.sync.routine import SurveyWatch, is_far_off, routine_frames
from risce.sync.sample_buffer import SampleBuffer
from risce.sync.surface_clock import SurfaceClock
from risce.sync.timing import Lateness

# Frames that are read in one call after a damaged one are wasted, so the calls grow by this factor from one frame.
_BATCH_GROWTH = 4
_LARGEST_BATCH = 256
# No survey mends these, and they leave no doubt about where the frame was.
_BEYOND_REPAIR = (Drop.NAN, Drop.CLIPPING)


class State(Enum):
    """The stages of the search."""

    SEARCHING = auto()
    AWAITING_TAG = auto()
    SIGHTED = auto()
    SURVEYED = auto()
    LOCKED = auto()


class FrameSync:
    """Samples in, records out. What comes out does not depend on how the samples are cut."""

    def __init__(self, link: Link) -> None:
        self._layout = layout = link.layouts[0]
        self._buffer = SampleBuffer(link.antennas)
        self._reader = FrameReader(link, self._buffer)
        self.frames = FrameQueue(link.settings, link.layouts)
        self._ledger = Ledger(self.frames, layout.samples, layout.slot_length, self._reader.lead)
        self._clock = SurfaceClock(layout.slot_length, len(layout.kinds))
        self._diagnosis = Diagnosis(link.layouts, self._reader.pilots, link.sample_rate)
        self._watch = SurveyWatch()
        self._unlocked = State.SEARCHING if self._reader.acquisition else State.AWAITING_TAG
        self.state = self._unlocked
        self._setup = self._reader.nominal()
        """Of the next frame, with the last grid and tuning that gave a sound one."""
        self._surveyed = self._setup
        self._tagged: deque[int] = deque()
        self._cursor = 0  # where the search goes on
        self._batch = 1
        self._last_was_sound = False
        self._has_locked = False

    @property
    def received(self) -> int:
        return self._buffer.end

    def mark_gap(self, position: int, lost: int) -> None:
        """Say, before pushing it, that `lost` samples (0 if unknown) are missing before sample `position`."""
        self._ledger.note_gap(position, lost)

    def mark_start(self, position: int) -> None:
        """Say where a frame starts. This counts only in a link without sync slots."""
        if self._unlocked is State.AWAITING_TAG and position >= self._cursor:
            self._tagged.append(position)

    def skip(self, count: int) -> None:
        """The next `count` samples are lost, but keep their numbers. Every frame that they touch counts as dropped."""
        if count <= 0:
            return
        self._cursor = self._buffer.end + count
        self._ledger.skip_to(self._cursor)
        self._buffer.restart_at(self._cursor)
        self._tagged.clear()
        self._unlock()

    def push(self, streams: Sequence[Array]) -> None:
        """Take the next samples of each antenna, and add the frames that they complete to `frames`."""
        self._buffer.feed(streams, 2 * self._layout.samples + self._reader.look_back, self._advance)

    @property
    def _needed_from(self) -> int:
        return self._cursor - self._reader.look_back

    def _advance(self) -> int:
        """Take steps until one must wait for more samples. Returns the first sample that is still needed."""
        steps = {
            State.SEARCHING: self._search,
            State.AWAITING_TAG: self._await_tag,
            State.SIGHTED: self._survey,
            State.SURVEYED: self._read_surveyed,
            State.LOCKED: self._follow,
        }
        while steps[self.state]():
            pass
        return self._needed_from

    def _search(self) -> bool:
        acquisition = self._reader.acquisition
        assert acquisition is not None
        if self._buffer.end < self._cursor + acquisition.span:
            return False
        raw = self._buffer.between(self._cursor, self._cursor + acquisition.span)
        segment = scaled(np.nan_to_num(raw, posinf=0, neginf=0))
        sighting = acquisition.search(segment)
        pilots = self._reader.pilots
        if sighting.first is None:
            is_finite = np.isfinite(raw).all()
            self._search_further(self._diagnosis.of_search(sighting, segment) if is_finite else Rejection(Drop.NAN))
            return True
        self._setup = self._setup._replace(first=self._cursor + sighting.first, is_short=sighting.is_short)
        if not pilots.has_slopes:
            offsets = sighting.frequencies[: pilots.users] - pilots.frequencies
            self._setup = self._setup._replace(tuning=self._setup.tuning.following(offsets))
        self.state = State.SIGHTED
        return True

    def _search_further(self, why: Rejection) -> None:
        assert self._reader.acquisition is not None
        self._ledger.suspect(why)
        self._cursor += self._reader.acquisition.stride
        self._ledger.count_up_to(self._cursor)
        self._unlock()

    def _await_tag(self) -> bool:
        if not self._tagged:
            self._cursor = self._buffer.end
            self._ledger.count_up_to(self._cursor - 1)
            return False
        self._setup = self._setup._replace(first=self._tagged.popleft() + self._reader.lead)
        self.state = State.LOCKED if self._last_was_sound else State.SIGHTED
        return True

    def _survey(self) -> bool:
        if self._buffer.end < self._reader.survey_end(self._setup):
            return False
        surveyed = self._reader.survey(self._setup)
        # Before the stream's first sample there may still be some of the guard.
        first = max(surveyed.first, self._needed_from, self._buffer.start)
        if first - surveyed.first > max(self._reader.lead, 1):
            self._lose_sync(Rejection(Drop.NO_SYNC))
            return True
        self._surveyed = surveyed._replace(first=first)
        self.state = State.SURVEYED
        return True

    def _read_surveyed(self) -> bool:
        setup = self._surveyed
        # The survey of a damaged or a faint frame can mislead, so what was known before gets its turn too.
        earlier = self._setup if self._last_was_sound else self._setup._replace(first=setup.first)
        if self._buffer.end < max(self._reader.end(setup), self._reader.end(earlier)):
            return False
        result, late, rejection = self._read(setup)
        if (rejection or not is_in_sync(result.quality)) and (self._has_locked or not len(setup.tuning.foreign)):
            second_result, second_late, second_rejection = self._read(earlier)
            if is_in_sync(second_result.quality) and (self._last_was_sound or not second_rejection):
                setup = earlier
                result = second_result
                late = second_late
                rejection = second_rejection
        is_placed = is_in_sync(result.quality) or result.quality.foreign_tones
        if not is_placed and not (rejection and rejection.drop in _BEYOND_REPAIR):
            self._lose_sync(rejection or Rejection(Drop.NO_SYNC))
            return True
        self._watch.note_survey()
        self._clock.restart(setup.first - late.samples)
        self._deliver_one(setup, result, late, rejection)
        return True

    def _follow(self) -> bool:
        reader = self._reader
        if len(reader.slots) > 1:
            if self._buffer.end < reader.sync_end(self._setup):
                return False
            self._setup = self._setup._replace(is_short=reader.is_short(self._setup))
        setup = self._setup
        spare = self._buffer.end - reader.end(setup)
        if spare < 0:
            return False
        needs_repairs = len(setup.tuning.close_spurs) or reader.motion.is_lingering
        if not (needs_repairs or self._ledger.has_gaps) and self._follow_quickly(setup, spare):
            return True
        result, late, rejection = self._read(setup)
        if rejection and (rejection.drop in _BEYOND_REPAIR or result.quality.gaps):
            self._deliver_one(setup, result, late, rejection)
        elif not is_in_sync(result.quality) or is_far_off(late, self._layout.guard):
            self._lose_sync(rejection or Rejection(Drop.LOST_SAMPLES))
        elif rejection or self._watch.is_due(result.quality):
            self.state = State.SIGHTED
        else:
            self._deliver_one(setup, result, late, None)
        return True

    def _follow_quickly(self, setup: Setup, spare: int) -> bool:
        """Deliver the frames that need no repair, if the next one is among them."""
        is_regular = self._unlocked is State.SEARCHING and len(self._reader.slots) == 1
        most = min(self._batch, 1 + spare // self._reader.samples(setup)) if is_regular else 1
        run = self._reader.read_quickly(setup, most)
        count = routine_frames(run, self._watch, self._layout.guard)
        self._batch = min(_BATCH_GROWTH * self._batch, _LARGEST_BATCH) if count == len(run.z) else 1
        if count:
            run = Run(*(field[:count] for field in run))
            tuning = setup.tuning.following(run.offsets[-1])
            self._deliver(setup._replace(tuning=tuning), run, tuning.findings, Lateness(*run.lateness[-1]))
        return count > 0

    def _read(self, setup: Setup) -> tuple[Measurement, Lateness, Rejection | None]:
        result, late = self._reader.read(setup)
        gaps = self._ledger.gaps_between(setup.first, self._reader.end(setup))
        result = result._replace(quality=result.quality._replace(gaps=gaps))
        return result, late, first_rejection(SIGNAL_RULES, result.quality)

    def _deliver_one(self, setup: Setup, result: Measurement, late: Lateness, rejection: Rejection | None) -> None:
        if rejection is None:
            self._watch.note_frame(result.quality)
            run = result.as_run(self._reader.slots[setup.is_short])
            self._deliver(setup._replace(tuning=result.tuning), run, result.findings, late)
            return
        start = self._pass_over(setup, 1)
        rejection = self._explained(rejection, start, result)
        self.frames.add_dropped(start, rejection)
        if rejection.drop == Drop.LOST_SAMPLES:
            # A loss near a frame's end may take the next one's sync with it.
            self._ledger.know(rejection)
        self._unlock()

    def _explained(self, rejection: Rejection, start: int, result: Measurement) -> Rejection:
        if rejection.drop == Drop.MISMATCH and result.quality.foreign_tones:
            return self._diagnosis.of_tones(result.tuning.foreign)
        if not self._has_locked:
            return self._diagnosis.of_frame(rejection, start)
        # The link file has fitted before, so references are out of place because samples are missing.
        return Rejection(Drop.LOST_SAMPLES) if rejection.drop == Drop.MISMATCH else rejection

    def _deliver(self, setup: Setup, run: Run, findings: Findings, late: Lateness) -> None:
        """Add sound frames, the last of which was `late`, and expect the next."""
        grid = setup.grid
        count = len(run.z)
        stride = self._reader.samples(setup)
        findings = findings._replace(skew=grid.skews.max(), clock_error=grid.slot_period / self._layout.slot_length - 1)
        self.frames.add_run(self._pass_over(setup, count), stride, run, setup.is_short, findings)
        slots = run.z.shape[1]
        self._clock.advance(count * slots)
        first = setup.first + count * stride
        if abs(late.samples) > ON_TIME:
            last_first = first - stride - late.samples
            grid = grid._replace(slot_period=self._clock.period_after(last_first, slots, grid.slot_period))
            first = round(last_first + slots * grid.slot_period)
        self._setup = setup._replace(first=first, grid=grid)
        self._last_was_sound = True
        self._has_locked = True
        self.state = State.LOCKED if self._unlocked is State.SEARCHING else State.AWAITING_TAG

    def _pass_over(self, setup: Setup, frames: int) -> int:
        """Account for so many frames from `setup` on, and return where they start."""
        start = setup.first - self._reader.lead
        stride = self._reader.samples(setup)
        self._ledger.found(start, frames * stride)
        # After a loss, the next frame may begin anywhere in the last of these.
        self._cursor = max(self._cursor + 1, start + (frames - 1) * stride + 2 * self._layout.slot_length)
        return start

    def _lose_sync(self, rejection: Rejection) -> None:
        """The frame is not where it was expected. A locked link searches from inside its last frame."""
        if not self._last_was_sound:
            self._search_further(rejection if rejection.drop == Drop.INTERFERENCE else Rejection(Drop.NO_SYNC))
            return
        is_silence = rejection.drop in (Drop.STUCK_SURFACE, Drop.NO_SIGNAL)
        self._ledger.know(Rejection(rejection.drop if is_silence else Drop.LOST_SAMPLES))
        self._unlock()

    def _unlock(self) -> None:
        self.state = self._unlocked
        self._last_was_sound = False
        self._batch = 1
