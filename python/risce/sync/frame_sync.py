"""Following frames through a stream, from one `State` to the next."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.drops import Drop, Rejection
from risce.model.quality import Findings
from risce.sync.clipping import zero_invalid
from risce.sync.combs.reader import CombReader
from risce.sync.diagnosis import FrameSpacing
from risce.sync.frame_queue import FrameQueue
from risce.sync.frame_reader import Reading, Setup, scaled
from risce.sync.ledger import Ledger
from risce.sync.pace import Pace
from risce.sync.reading import Run
from risce.sync.rests import Rests
from risce.sync.routine import SurveyWatch, is_far_off, next_batch, routine_frames
from risce.sync.sample_buffer import SampleBuffer
from risce.sync.search_state import State
from risce.sync.surface_clock import SurfaceClock
from risce.sync.timing import Lateness
from risce.sync.tone_reader import ToneReader

# A loss costs a frame or two. After so many drops in a row, the tones may have moved.
_RECENT_DROPS = 3


class FrameSync:
    """Samples in, records out. What comes out does not depend on how the samples are cut."""

    def __init__(self, link: Link) -> None:
        self._layout = link.layouts[0]
        self._buffer = SampleBuffer(link.antennas)
        self._reader = CombReader(link, link.combs, self._buffer) if link.combs else ToneReader(link, self._buffer)
        self.frames = FrameQueue(link.settings, link.layouts)
        self._ledger = Ledger(self.frames, self._layout.samples, self._layout.slot_length, self._reader.lead)
        self._rests = Rests(self.frames, self._layout.samples)
        self._clock = SurfaceClock(link.layouts)
        self._spacing = FrameSpacing(link.layouts)
        self._watch = SurveyWatch()
        self.pace = Pace(link.sample_rate)
        self._unlocked = State.SEARCHING if self._reader.has_sync else State.AWAITING_TAG
        self.state = self._unlocked
        self._setup = self._reader.nominal()
        """Of the next frame, with the last grid and tuning that gave a sound one."""
        self._surveyed = self._setup
        self._tagged: deque[int] = deque()
        self._cursor = 0  # where the search goes on
        self._batch = 1
        self._last_was_sound = False
        self._has_locked = False
        self._keeps_tuning = False

    @property
    def received(self) -> int:
        return self._buffer.end

    def mark_gap(self, position: int, lost: int) -> None:
        """Say, before pushing it, that `lost` samples (0 if unknown) are missing before sample `position`."""
        self._ledger.note_gap(position, lost)

    def mark_start(self, position: int) -> None:
        """Say where a frame starts. This counts only in a link without sync slots."""
        if not self._reader.has_sync and position >= self._cursor:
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
        self.pace.begin(len(streams[0]))
        self._buffer.feed(streams, 2 * self._layout.samples + self._reader.look_back, self._advance)
        self.pace.end()

    @property
    def _needed_from(self) -> int:
        return self._cursor - self._reader.look_back

    def _advance(self) -> int:
        """Take steps until one must wait for more samples. Returns the first sample that is still needed."""
        steps = {
            State.SEARCHING: self._search,
            State.RESTING: self._rest,
            State.AWAITING_TAG: self._await_tag,
            State.SIGHTED: self._survey,
            State.SURVEYED: self._read_surveyed,
            State.LOCKED: self._follow,
        }
        while steps[self.state]():
            pass
        return self._needed_from

    def _search(self) -> bool:
        if self._rests.has_tried(self._cursor) and self._rests.begin(self._cursor):
            self.state = State.RESTING
            return True
        if self._buffer.end < self._cursor + self._reader.span:
            return False
        raw = self._buffer.between(self._cursor, self._cursor + self._reader.span)
        # After a mere loss of samples the tones are where they were, and a full search would only lose more.
        is_recent = self._has_locked and self.frames.drops_in_a_row < _RECENT_DROPS
        found = self._reader.search(scaled(zero_invalid(raw)), self._setup, is_recent)
        if isinstance(found, Rejection):
            self._search_further(found if np.isfinite(raw).all() else Rejection(Drop.NAN))
            return True
        setup, self._keeps_tuning = found
        self._setup = setup._replace(first=self._cursor + setup.first)
        self.state = State.SIGHTED
        return True

    def _rest(self) -> bool:
        if self._buffer.end < self._cursor + self._reader.stride:
            return False
        self._search_further(self.frames.latest_rejection)
        self.state = State.RESTING if self._cursor < self._rests.end else State.SEARCHING
        return True

    def _search_further(self, why: Rejection) -> None:
        self._ledger.suspect(why)
        self._cursor += self._reader.stride
        self._ledger.count_up_to(self._cursor)
        self._unlock()

    def _await_tag(self) -> bool:
        if not self._tagged:
            self._cursor = self._buffer.end
            self._ledger.count_up_to(self._cursor - 1)
            return False
        self._setup = self._setup._replace(first=self._tagged.popleft() + self._reader.lead)
        if self._last_was_sound:
            self.state = State.LOCKED
        elif self._setup.first < self._rests.end:
            self._surveyed = self._setup
            self.state = State.SURVEYED
        else:
            self._rests.begin(self._setup.first)
            self.state = State.SIGHTED
        return True

    def _survey(self) -> bool:
        if self._buffer.end < self._reader.survey_end(self._setup):
            return False
        surveyed = self._reader.survey(self._setup, self._keeps_tuning)
        # Before the stream's first sample there may still be some of the guard.
        first = max(surveyed.first, self._needed_from, self._buffer.start)
        is_cut_off = first - surveyed.first > max(self._reader.lead, 1)
        if is_cut_off or not self._ledger.is_new(first):
            self._lose_sync(None)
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
        reading = self._read(setup)
        keeps_tuning = self._keeps_tuning
        self._keeps_tuning = False
        fits = reading.is_in_sync and not (reading.rejection or reading.may_need_survey(self._watch))
        if keeps_tuning and not (fits or reading.is_beyond_repair):
            self.state = State.SIGHTED
            return True
        is_foreign = reading.is_foreign
        if (reading.rejection or not reading.is_in_sync) and (self._has_locked or not is_foreign):
            second = self._read(earlier)
            if second.is_in_sync and (self._last_was_sound or not second.rejection):
                reading = second
        if reading.is_in_sync or is_foreign or reading.is_beyond_repair:
            if not keeps_tuning:
                self._watch.note_survey()
            self._clock.restart(reading.setup.first - reading.late.samples)
            self._deliver_one(reading)
        else:
            self._lose_sync(reading.rejection)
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
        if self.pace.is_behind and not self._ledger.has_gaps:
            self._pass_by(setup)
            return True
        if not self._ledger.has_gaps and self._follow_quickly(setup, spare):
            return True
        reading = self._read(setup)
        if reading.is_beyond_repair:
            self._deliver_one(reading)
        elif not reading.is_in_sync or is_far_off(reading.late, self._layout.guard):
            self._lose_sync(reading.rejection)
        elif reading.may_need_survey(self._watch):
            self.state = State.SIGHTED
        else:
            self._deliver_one(reading)
        return True

    def _pass_by(self, setup: Setup) -> None:
        """Skip a frame unread. Its place is known, so the next one needs no search."""
        self.frames.add_dropped(self._pass_over(setup, 1), Rejection(Drop.OVERLOAD))
        self._expect_after(setup, 1, 0.0)

    def _follow_quickly(self, setup: Setup, spare: int) -> bool:
        """Deliver the frames that need no repair, if the next one is among them."""
        is_regular = self._reader.has_sync and len(self._reader.slots) == 1
        most = min(self._batch, 1 + spare // self._reader.samples(setup)) if is_regular else 1
        if (run := self._reader.read_quickly(setup, most)) is None:
            return False
        count = routine_frames(run, self._watch, self._layout.guard)
        self._batch = next_batch(self._batch, was_routine=count == len(run.z))
        if count:
            run = Run(*(field[:count] for field in run))
            tuning = setup.tuning.following(run.offsets[-1])
            self._deliver(setup._replace(tuning=tuning), run, tuning.findings, Lateness(*run.lateness[-1]))
        return count > 0

    def _read(self, setup: Setup) -> Reading:
        return self._reader.read(setup, self._ledger.gaps_between(setup.first, self._reader.end(setup)))

    def _deliver_one(self, reading: Reading) -> None:
        setup, result, late, rejection = reading
        if rejection is None:
            self._watch.note_frame(result.quality)
            run = result.as_run(self._reader.slots[setup.is_short])
            self._deliver(setup._replace(tuning=result.tuning), run, result.findings, late)
            return
        start = self._pass_over(setup, 1)
        if not (rejection.drop == Drop.MISMATCH and result.quality.foreign_tones):
            rejection = self._spacing.explained(rejection, start, self._has_locked)
        self.frames.add_dropped(start, rejection)
        if rejection.drop == Drop.LOST_SAMPLES:
            # A loss near a frame's end may take the next one's sync with it.
            self._ledger.know(rejection)
        self._unlock()
        if rejection.drop == Drop.CLIPPING and self.state is State.SEARCHING and reading.is_in_sync:
            # Clipping moves no frame, so the next needs no search. It does mislead a survey.
            self._setup = self._clock.after(setup, 1, self._reader.samples(setup), late.samples)
            self._watch.ask_for_survey()
            self._rests.end = self._reader.end(self._setup)
            self.state = State.LOCKED

    def _deliver(self, setup: Setup, run: Run, findings: Findings, late: Lateness) -> None:
        """Add sound frames, the last of which was `late`, and expect the next."""
        count = len(run.z)
        clock_error = setup.grid.slot_period / self._layout.slot_length - 1
        findings = findings._replace(skew=setup.grid.skews.max(), clock_error=clock_error)
        stride = self._reader.samples(setup)
        self.frames.add_run(self._pass_over(setup, count), stride, run, setup.is_short, findings)
        self._last_was_sound = True
        self._has_locked = True
        self._expect_after(setup, count, late.samples)

    def _expect_after(self, setup: Setup, frames: int, late: float) -> None:
        self._setup = self._clock.after(setup, frames, self._reader.samples(setup), late)
        self.state = State.LOCKED if self._reader.has_sync else State.AWAITING_TAG

    def _pass_over(self, setup: Setup, frames: int) -> int:
        """Account for so many frames from `setup` on, and return where they start."""
        start = setup.first - self._reader.lead
        stride = self._reader.samples(setup)
        self._ledger.found(start, frames * stride)
        # After a loss, the next frame may begin anywhere in the last of these.
        self._cursor = max(self._cursor + 1, start + (frames - 1) * stride + 2 * self._layout.slot_length)
        return start

    def _lose_sync(self, rejection: Rejection | None) -> None:
        """The frame is not where it was expected. A locked link searches from inside its last frame."""
        drop = rejection.drop if rejection else Drop.NO_SYNC
        if self._last_was_sound:
            self._ledger.know(Rejection(drop if drop in (Drop.STUCK_SURFACE, Drop.NO_SIGNAL) else Drop.LOST_SAMPLES))
            self._unlock()
        else:
            self._search_further(rejection if rejection and drop == Drop.INTERFERENCE else Rejection(Drop.NO_SYNC))

    def _unlock(self) -> None:
        self.state = self._unlocked
        self._last_was_sound = False
        self._batch = 1
