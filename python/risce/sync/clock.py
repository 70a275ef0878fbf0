"""The one tracker of a radio's `rx_time` stamps."""

import math
from collections.abc import Mapping
from typing import Any

# A longer jump is a clock that was set, not samples that were lost.
LONGEST_GAP_SECONDS = 3600
UNKNOWN_GAP = 0
"""Stands for the samples lost at a break whose length nobody knows, as in a `risce_gap` tag."""


class SampleClock:
    """A stream's time, counted in samples from its start with the lost ones included."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self.position = 0
        """That of the next sample."""
        self._anchor: tuple[int, int, float] | None = None  # a position, and its whole and fractional seconds

    @property
    def is_stamped(self) -> bool:
        return self._anchor is not None

    def advance(self, count: int) -> None:
        self.position += count

    def note(self, stamp: Any, told: int | None) -> int | None:
        """Take in the next sample's tags: its `rx_time` (seconds, fraction) and its `risce_gap`, either or both.

        Returns the samples lost before it; None if the stream is unbroken.
        """
        time = _as_time(stamp)
        lost = told
        if time is not None and self.is_stamped and (jump := self.position_at(*time) - self.position):
            is_loss = 0 < jump < LONGEST_GAP_SECONDS * self._rate
            lost = max(jump if is_loss else UNKNOWN_GAP, told or 0)
        self.position += lost or 0
        if time is not None:
            self._anchor = self.position, *time
        elif told == UNKNOWN_GAP:
            self._anchor = None  # The next stamp would count this break a second time.
        return lost

    def follow(self, count: int, stamps: Mapping[int, Any], told: Mapping[int, int]) -> dict[int, int]:
        """Pass over `count` samples with tags at some of their indices. Returns the samples lost before each index."""
        gaps = {}
        passed = 0
        for index in sorted({*stamps, *told}):
            self.advance(index - passed)
            passed = index
            if (lost := self.note(stamps.get(index), told.get(index))) is not None:
                gaps[index] = lost
        self.advance(count - passed)
        return gaps

    def position_at(self, seconds: int, fraction: float) -> int:
        assert self._anchor is not None
        position, anchor_seconds, anchor_fraction = self._anchor
        # Whole seconds go first, so that a time since 1970 loses no precision.
        return position + round((seconds - anchor_seconds + (fraction - anchor_fraction)) * self._rate)

    def time_at(self, position: int) -> tuple[int, float]:
        assert self._anchor is not None
        anchor_position, seconds, fraction = self._anchor
        fraction += (position - anchor_position) / self._rate
        return seconds + math.floor(fraction), fraction % 1


def _as_time(stamp: Any) -> tuple[int, float] | None:
    try:
        seconds = int(stamp[0])
        fraction = float(stamp[1])
    except (TypeError, ValueError, IndexError, KeyError, OverflowError):
        return None
    return (seconds, fraction) if math.isfinite(fraction) else None
