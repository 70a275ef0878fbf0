"""How fast frames really arrive. A stepped surface makes them far slower than the sample rate would."""

import time

# Frames have stopped once this many are overdue, and a second more has passed.
_OVERDUE_FRAMES = 3
_OVERDUE_SECONDS = 1.0
# A longer wait was a pause, and says nothing about the next one.
_LONGEST_INTERVAL_SECONDS = 30.0
# The rate is a mean over this long plus two frames, so that its last digit can be read.
_SMOOTHING_SECONDS = 0.5


class FrameRate:
    """Follows the interval between batches of frames, and the frames in a second."""

    def __init__(self, frame_seconds: float) -> None:
        self.per_second = 0.0
        self._interval = frame_seconds
        self._arrived_at: float | None = None
        self._counted_at = time.monotonic()
        self._counted = 0

    def note_arrival(self, frames: int) -> None:
        """A batch has come in, which makes `frames` in all."""
        now = time.monotonic()
        if self._arrived_at is None:
            self._counted_at = now
            self._counted = frames
        else:
            latest = min(now - self._arrived_at, _LONGEST_INTERVAL_SECONDS)
            self._interval = (self._interval + latest) / 2
        self._arrived_at = now

    def has_stopped(self) -> bool:
        if self._arrived_at is None:
            return True
        return time.monotonic() - self._arrived_at > _OVERDUE_SECONDS + _OVERDUE_FRAMES * self._interval

    def update(self, frames: int, every: float) -> bool:
        """Bring `per_second` up to date, unless that was done within `every` seconds. Return whether it did."""
        now = time.monotonic()
        elapsed = now - self._counted_at
        if elapsed < every:
            return False
        weight = min(elapsed / (_SMOOTHING_SECONDS + 2 * self._interval), 1) if self.per_second else 1
        self.per_second += weight * ((frames - self._counted) / elapsed - self.per_second)
        self._counted_at = now
        self._counted = frames
        return True
