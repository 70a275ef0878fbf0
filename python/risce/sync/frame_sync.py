"""Following frames through a stream, so that each frame's time is either delivered or counted as dropped."""

import math
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.drops import Drop
from risce.sync.acquisition import Acquisition, coarse_offsets
from risce.sync.demodulation import make_plan
from risce.sync.despreading import gather
from risce.sync.frame_queue import FrameQueue, Run
from risce.sync.reading import ON_TIME, read_frames, read_sync
from risce.sync.sample_buffer import SampleBuffer

_MAX_RETIMINGS = 4
# Outvotes what the search sees in any number of segments.
_CERTAIN = 2**30


class FrameSync:
    """Samples in, records out. What comes out does not depend on how the samples are cut."""

    def __init__(self, link: Link) -> None:
        layouts = link.layouts
        bins = link.tone_bins
        self._layouts = layouts
        self._layout = layouts[0]
        self._plans = [make_plan(layout, bins) for layout in layouts]
        self._acquisition = Acquisition(layouts, bins) if self._plans[0].sync_slots else None
        # Found frames are timed from the middle of a switch, tagged ones from its start.
        self._lead = (self._layout.guard + 1) // 2 if self._acquisition else self._layout.guard
        self._buffer = SampleBuffer(link.antennas)
        self.frames = FrameQueue(link.settings, layouts)
        self._offsets = np.zeros(len(bins))
        self._gaps: deque[tuple[int, int]] = deque()
        self._tagged: deque[int] = deque()
        self._expected: int | None = None  # the next frame's first window
        self._retimings = 0
        self._cursor = 0  # where the search goes on; nothing before it is needed again
        # A recording may begin in mid-frame, which is no drop.
        self._unaccounted = self._layout.samples // 2 + self._layout.slot_length
        self._reasons: Counter[int] = Counter()
        self._locked = self._ever_locked = False

    @property
    def received(self) -> int:
        return self._buffer.end

    def mark_gap(self, position: int, lost: int) -> None:
        """Say, before pushing it, that `lost` samples (0 if unknown) are missing before sample `position`."""
        self._gaps.append((position, lost))

    def mark_start(self, position: int) -> None:
        """Say where a frame starts. This counts only in a link without sync slots."""
        if self._acquisition is None and position >= self._cursor:
            self._tagged.append(position)

    def skip(self, count: int) -> None:
        """The next `count` samples are lost, but keep their numbers. Every frame that they touch counts as dropped."""
        if count <= 0:
            return
        end = self._buffer.end + count
        frames = math.ceil((end - self._unaccounted) / self._layout.samples)
        if frames > 0:
            self.frames.add_dropped(self._unaccounted, Drop.LOST_SAMPLES, frames)
            self._unaccounted += frames * self._layout.samples
        self._buffer.restart_at(end)
        self._tagged.clear()
        self._cursor = end
        self._expected = None
        self._locked = False

    def push(self, streams: Sequence[Array]) -> None:
        """Take the next samples of each antenna, and add the frames that they complete to `frames`."""
        first = self._buffer.end
        head = 2 * self._layout.samples
        if len(streams[0]) < 2 * head:
            self._append(streams)
            return
        # Only the frames that began in earlier samples need these copied.
        self._append([stream[:head] for stream in streams])
        if self._needed_from < first:
            self._append([stream[head:] for stream in streams])
            return
        self._buffer.borrow(streams, first)
        self._advance()
        self._buffer.keep(self._needed_from)

    @property
    def _needed_from(self) -> int:
        return self._cursor - self._layout.slot_length

    def _append(self, streams: Sequence[Array]) -> None:
        self._buffer.append(streams, self._needed_from)
        self._advance()

    def _advance(self) -> None:
        while self._search() if self._expected is None else self._read(self._expected):
            pass

    def _search(self) -> bool:
        if self._acquisition is None:
            return self._await_tag()
        if self._buffer.end < self._cursor + self._acquisition.span:
            return False
        sighting = self._acquisition.search(self._buffer.between(self._cursor, self._cursor + self._acquisition.span))
        if sighting.offsets is not None:
            self._expected = self._cursor + sighting.first
            self._offsets = sighting.offsets
            self._retimings = 0
        else:
            self._reasons[sighting.drop] += 1
            self._cursor += self._acquisition.stride
            self._account_up_to(self._cursor)
        return True

    def _await_tag(self) -> bool:
        if self._tagged:
            self._expected = self._tagged.popleft() + self._lead
            return True
        self._cursor = self._buffer.end
        self._account_up_to(self._cursor - 1)
        return False

    def _read(self, first: int) -> bool:
        short = self._is_short(first)
        if short is None:
            return False
        layout = self._layouts[short]
        buffer = self._buffer
        available = (buffer.end - first + layout.guard) // layout.samples
        if available < 1:
            return False
        end = first + layout.samples - layout.guard
        slot = layout.slot_length
        length = layout.pilot_length
        plan = self._plans[short]
        if self._acquisition is None and not self._locked:
            windows = gather(buffer.between(first, end), 0, len(layout.kinds), slot, length)
            self._offsets = coarse_offsets(windows, 2 * np.pi * plan.bins / length, plan.reach)
        routine = self._locked and self._acquisition and len(self._layouts) == 1 and not self._gaps
        most = available if routine else 1
        drop, synced, late, fields = read_frames(
            buffer.addresses(first), first, most, slot, length, self._lead, plan, self._offsets
        )
        run = Run(*fields)
        if len(run.z) > 1 and (drop or not synced or abs(late) > ON_TIME):
            # Deliver the sound frames; the last is read again, on its own.
            drop = Drop.NONE
            synced = True
            late = 0.0
            run = Run(*(field[:-1] for field in fields))
        if any(first < position < end for position, _ in self._gaps):
            drop = Drop.LOST_SAMPLES

        shift = round(late) if abs(late) > ON_TIME else 0
        too_far = abs(shift) > (layout.guard / 4 if self._locked else 0)
        if not synced and not (self._locked and drop in (Drop.NAN, Drop.CLIPPING)):
            self._lose_lock(drop)
        elif (
            too_far and self._retimings < _MAX_RETIMINGS and first - shift >= max(self._needed_from, self._buffer.start)
        ):
            self._expected = first - shift
            self._retimings = self._retimings + 1
        else:
            self._deliver(first - self._lead, shift, drop, run, bool(short))
        return True

    def _deliver(self, start: int, shift: int, drop: int, run: Run, short: bool) -> None:
        layout = self._layouts[short]
        self._account_up_to(start)
        self._reasons.clear()
        self._unaccounted = start + len(run.z) * layout.samples
        self._retimings = 0
        # After a loss, the next frame may begin anywhere in this one.
        self._cursor = self._unaccounted - layout.samples + 2 * layout.slot_length
        self._expected = None
        self._locked = not drop
        if drop:
            drop = Drop.LOST_SAMPLES if drop == Drop.MISMATCH and self._ever_locked else drop
            self.frames.add_dropped(start, drop)
            # A loss near a frame's end may take the next one's sync with it.
            if drop == Drop.LOST_SAMPLES:
                self._reasons[drop] = _CERTAIN
            return
        if self._acquisition:
            self._expected = self._unaccounted + self._lead - shift
        self._offsets = run.offsets[-1]
        self._ever_locked = True
        self.frames.add_run(start, run, short)

    def _is_short(self, first: int) -> int | None:
        """Which layout's sync sequence is at `first`; None until it has arrived."""
        if len(self._layouts) == 1:
            return 0
        slot = self._layout.slot_length
        end = first + self._plans[0].sync_slots * self._layout.slot_length
        if self._buffer.end < end:
            return None
        samples = self._buffer.between(first, end)
        full, short = (read_sync(samples, slot, self._layout.pilot_length, plan, self._offsets) for plan in self._plans)
        return int(short > full)

    def _lose_lock(self, drop: int) -> None:
        assert self._acquisition is not None
        if self._locked:
            self._reasons[drop if drop in (Drop.STUCK_SURFACE, Drop.NO_SIGNAL) else Drop.LOST_SAMPLES] += _CERTAIN
        else:
            self._reasons[drop if drop in (Drop.NAN, Drop.CLIPPING) else Drop.NO_SYNC] += 1
            self._cursor += self._acquisition.stride
            self._account_up_to(self._cursor)
        self._expected = None
        self._locked = False

    def _account_up_to(self, position: int) -> None:
        """Count the frames that should have started before `position` as dropped."""
        frame = self._layout.samples
        while self._gaps and self._gaps[0][0] <= position + self._lead:
            whole, part = divmod(self._gaps.popleft()[1], frame)
            self._unaccounted -= part
            self._reasons[Drop.LOST_SAMPLES] += _CERTAIN
            if whole:
                self.frames.add_dropped(position, Drop.LOST_SAMPLES, whole)
        while position >= self._unaccounted + frame // 2:
            reason = self._reasons.most_common(1)[0][0] if self._reasons else Drop.NO_SYNC
            self.frames.add_dropped(self._unaccounted, reason)
            self._unaccounted += frame
            self._reasons = Counter({reason: 1} if position >= self._unaccounted + frame // 2 else {})
