"""Accounting for every frame's time, so that each is either delivered or counted as dropped."""

import math
from collections import Counter, deque

from risce.model.drops import Drop, Rejection
from risce.sync.frame_queue import FrameQueue

_LOST = Rejection(Drop.LOST_SAMPLES)


class Ledger:
    """Counts the frames that were never found, and gives each the likeliest cause."""

    def __init__(self, frames: FrameQueue, frame_samples: int, slot_samples: int, lead: int) -> None:
        """A frame's first window begins `lead` after its start, so a gap up to there lies before the frame."""
        self._lead = lead
        self._frames = frames
        self._frame = frame_samples
        self._slot = slot_samples
        self._latest_start = -math.inf
        # A recording may begin in mid-frame, which is no drop.
        self._unaccounted = frame_samples // 2 + slot_samples
        self._gaps: deque[tuple[int, int]] = deque()
        self._known: Rejection | None = None
        self._votes: Counter[Drop] = Counter()
        self._latest: dict[Drop, Rejection] = {}

    @property
    def has_gaps(self) -> bool:
        return bool(self._gaps)

    def note_gap(self, position: int, lost: int) -> None:
        self._gaps.append((position, lost))

    def gaps_between(self, first: int, end: int) -> int:
        return sum(first < position < end for position, _ in self._gaps)

    def suspect(self, rejection: Rejection) -> None:
        """One search's view of why there is no frame. The commonest view counts."""
        self._votes[rejection.drop] += 1
        if rejection.diagnosis or rejection.drop not in self._latest:
            self._latest[rejection.drop] = rejection

    def know(self, rejection: Rejection) -> None:
        """Why the next frame is missing, if it is. This counts for more than any search's view."""
        self._known = self._known or rejection

    def skip_to(self, end: int) -> None:
        """Every frame that begins before `end` has lost samples."""
        frames = math.ceil((end - self._unaccounted) / self._frame)
        if frames > 0:
            self._frames.add_dropped(self._unaccounted, _LOST, frames)
            self._unaccounted += frames * self._frame

    def is_new(self, first: int) -> bool:
        """A survey can be drawn back to the sync of a damaged frame that has been counted already."""
        return first > self._latest_start + self._lead + self._slot

    def found(self, start: int, samples: int) -> None:
        """The `samples` from `start` on are frames that have been found."""
        self.count_up_to(start)
        self._forget()
        self._latest_start = start
        self._unaccounted = start + samples

    def count_up_to(self, position: int) -> None:
        """Count the frames that should have begun before `position`."""
        while self._gaps and self._gaps[0][0] <= position + self._lead:
            whole, part = divmod(self._gaps.popleft()[1], self._frame)
            self._unaccounted -= part
            self._known = _LOST
            if whole:
                self._frames.add_dropped(position, _LOST, whole)
        if position < self._unaccounted + self._frame // 2:
            return
        rejection = self._likeliest()
        while position >= self._unaccounted + self._frame // 2:
            self._frames.add_dropped(self._unaccounted, rejection)
            self._unaccounted += self._frame
        self._forget()

    def _likeliest(self) -> Rejection:
        if self._known:
            return self._known
        if self._votes:
            return self._latest[self._votes.most_common(1)[0][0]]
        return Rejection(Drop.NO_SYNC)

    def _forget(self) -> None:
        self._known = None
        self._votes.clear()
        self._latest.clear()
