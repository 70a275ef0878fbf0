"""Noticing lost samples from a radio's time stamps."""

from typing import Any

# A longer jump is a clock that was set, not samples that were lost.
_LONGEST_GAP_SECONDS = 3600


class SampleClock:
    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self._latest: tuple[int, int, float] | None = None

    def lost_before(self, position: int, stamp: Any) -> int | None:
        """The samples missing before `position`, which has the `rx_time` (seconds, fraction).

        None if the stream is unbroken, and 0 if it is broken by an unknown amount.
        """
        try:
            earlier, self._latest = self._latest, (position, int(stamp[0]), float(stamp[1]))
        except (TypeError, ValueError, IndexError, KeyError, OverflowError):
            return None
        if earlier is None:
            return None
        seconds = (self._latest[1] - earlier[1]) + (self._latest[2] - earlier[2])
        lost = seconds * self._sample_rate - (position - earlier[0])
        if abs(lost) < 0.5:
            return None
        return round(lost) if 0 < lost < _LONGEST_GAP_SECONDS * self._sample_rate else 0
