"""Following the surface's clock from frame to frame."""

from collections import deque

# The period is measured over up to so many corrections of the timing, and so follows a clock that wanders.
_REMEMBERED = 16
# One slipped sample in fewer frames than this is more likely a loss, or noise, than a clock.
_LEAST_FRAMES = 4


class SurfaceClock:
    """The slots' period in the receiver's samples, from where the frames have really begun."""

    def __init__(self, slot_length: int, frame_slots: int) -> None:
        self._slot_length = slot_length
        self._frame_slots = frame_slots
        self._slots = 0
        self._marks: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)

    def restart(self, first: float) -> None:
        """A frame begins at `first`, and nothing is known of the slots before it."""
        self._slots = 0
        self._marks.clear()
        self._marks.append((0, first))

    def advance(self, slots: int) -> None:
        self._slots += slots

    def period_after(self, first: float, frame_slots: int, period: float) -> float:
        """The latest frame, of `frame_slots`, really began at `first`, which is not where `period` had put it."""
        oldest_slots, oldest_first = self._marks[0]
        self._marks.append((self._slots - frame_slots, first))
        slots = self._slots - frame_slots - oldest_slots
        is_too_soon = period == self._slot_length and slots < _LEAST_FRAMES * self._frame_slots
        return period if is_too_soon or not slots else (first - oldest_first) / slots
