"""How fast frames really arrive. A stepped surface makes them far slower than the sample rate would."""

import time
from collections import deque

# Frames have stopped once this many are overdue, and a second more has passed.
_OVERDUE_FRAMES = 3
_OVERDUE_SECONDS = 1.0
# A longer wait was a pause, and says nothing about the next one.
_LONGEST_INTERVAL_SECONDS = 30.0
# The rate is a mean over at least this long and this many arrivals, so that its last digit can be read.
_SMOOTHING_SECONDS = 1.0
_SMOOTHING_ARRIVALS = 4


class FrameRate:
    """Follows the interval between batches of frames, and the frames in a second."""

    def __init__(self, frame_seconds: float) -> None:
        self.per_second = 0.0
        self._interval = frame_seconds
        self._arrivals: deque[tuple[float, int]] = deque()  # each one's time, and the frames by then
        self._updated_at = time.monotonic()

    def note_arrival(self, frames: int) -> None:
        """A batch has come in, which makes `frames` in all."""
        now = time.monotonic()
        arrivals = self._arrivals
        if arrivals:
            latest = min(now - arrivals[-1][0], _LONGEST_INTERVAL_SECONDS)
            self._interval = (self._interval + latest) / 2
        else:
            self._updated_at = now
        arrivals.append((now, frames))
        while len(arrivals) > _SMOOTHING_ARRIVALS and now - arrivals[1][0] > _SMOOTHING_SECONDS:
            arrivals.popleft()

    def has_stopped(self) -> bool:
        return not self._arrivals or self._is_overdue(self._interval)

    def update(self, every: float) -> bool:
        """Bring `per_second` up to date, unless that was done within `every` seconds. Return whether it did."""
        now = time.monotonic()
        if now - self._updated_at < every:
            return False
        self.per_second = self._between_arrivals()
        self._updated_at = now
        return True

    def _between_arrivals(self) -> float:
        """Timed from one arrival to another, since a count in a fixed time would jump with each slow frame."""
        if not self._arrivals:
            return 0.0
        first_at, first_frames = self._arrivals[0]
        last_at, last_frames = self._arrivals[-1]
        seconds = last_at - first_at
        if not seconds or self._is_overdue(seconds / (len(self._arrivals) - 1)):
            return 0.0
        return (last_frames - first_frames) / seconds

    def _is_overdue(self, interval: float) -> bool:
        return time.monotonic() - self._arrivals[-1][0] > _OVERDUE_SECONDS + _OVERDUE_FRAMES * interval


def rounded_rate(per_second: float) -> float:
    """To one decimal, or to two digits where that would leave fewer."""
    return round(per_second, 1) if per_second >= 1 else float(f"{per_second:.2g}")
