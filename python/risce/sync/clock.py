"""Noticing lost samples from a radio's time stamps."""

from typing import Any

# A longer jump is a clock that was set, not samples that were lost.
LONGEST_GAP_SECONDS = 3600


class SampleClock:
    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self._latest: tuple[int, int, float] | None = None

    def gaps(self, stamps: dict[int, Any], told: dict[int, int]) -> dict[int, int]:
        """The samples lost before each position, from the `rx_time` stamps and the gaps that the source tells of."""
        gaps = {}
        for position in sorted({*stamps, *told}):
            lost = self.lost_before(position, stamps[position]) if position in stamps else None
            if position not in stamps and self._latest:
                # The next stamp must not count this gap again.
                earlier, seconds, fraction = self._latest
                self._latest = (earlier - told[position], seconds, fraction) if told[position] else None
            if lost is not None or position in told:
                gaps[position] = max(lost or 0, told.get(position, 0))
        return gaps

    def lost_before(self, position: int, stamp: Any) -> int | None:
        """The samples missing before `position`, which has the `rx_time` (seconds, fraction).

        None if the stream is unbroken, and 0 if it is broken by an unknown amount.
        """
        try:
            earlier = self._latest
            self._latest = (position, int(stamp[0]), float(stamp[1]))
        except (TypeError, ValueError, IndexError, KeyError, OverflowError):
            return None
        if earlier is None:
            return None
        seconds = (self._latest[1] - earlier[1]) + (self._latest[2] - earlier[2])
        lost = seconds * self._sample_rate - (position - earlier[0])
        if abs(lost) < 0.5:
            return None
        return round(lost) if 0 < lost < LONGEST_GAP_SECONDS * self._sample_rate else 0
