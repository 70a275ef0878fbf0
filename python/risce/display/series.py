"""From the history to the few hundred points that are worth drawing."""

from math import ceil, floor, log10

import numpy as np

from risce._arrays import Array
from risce.display.feed import HISTORY

# The time axis grows in these steps, so that it seldom moves.
_SPANS = (20, 50, 100, 200, 500, 1000, HISTORY)
# An axis that is more than this many times as wide as its values wastes the plot, and is chosen anew.
_MOST_SLACK = 2
# A new axis reaches this share of the values' width each way from their middle, which leaves a margin.
_HALF_WIDTH = 0.55
# Its limits are rounded to steps, of which the values' width holds at most this many.
_MOST_STEPS = 8
ROUNDING = 1e-9
"""Lets a value count as on a tick that it misses only through floating point."""
Range = tuple[float, float]


class Timeline:
    """The history on an axis of frames, on which the latest is 0, in at most `points` groups and one more a gap."""

    def __init__(self, history: dict[str, Array], points: int) -> None:
        frames = history["frame"]
        counts = history["count"]
        latest = 0
        length = 0
        if len(frames):
            latest = frames[-1] + counts[-1] - 1
            length = latest - frames[0]
        self.span = next((span for span in _SPANS if span >= length), HISTORY)
        shown = frames + counts > latest - self.span
        self._history = {name: values[shown] for name, values in history.items()}
        self._ages = frames[shown] - latest
        # Groups are fixed to frame numbers, so that a curve keeps its shape as it scrolls.
        self._bins = frames[shown] // ceil(self.span / points)

    def curve(self, column: str) -> tuple[Array, Array]:
        """Each group's mean, with NaN after each unbroken run of frames. A run covers its frames' whole width."""
        known = np.isfinite(self._history[column]) & (self._history["dropped"] == 0)
        ages = self._ages[known]
        values = self._history[column][known]
        if not len(ages):
            return ages, values
        opens_run = np.diff(ages, prepend=-np.inf) != 1
        opens_bin = np.diff(self._bins[known], prepend=-1) != 0
        starts = np.flatnonzero(opens_run | opens_bin)
        sizes = np.diff(starts, append=len(ages))
        first = ages[starts]
        last = ages[starts + sizes - 1]
        means = np.add.reduceat(values, starts) / sizes
        opens = opens_run[starts]
        closes = np.roll(opens, -1)
        # A group has up to four points: its run's left edge, its own middle, its run's right edge, and the gap.
        x = np.stack([first - 0.5, (first + last) / 2, last + 0.5, last + 0.5], axis=1)
        y = np.stack([means, means, means, np.full_like(means, np.nan)], axis=1)
        keep = np.stack([opens, np.ones_like(opens), closes, closes], axis=1)
        return x[keep], y[keep]

    def dropped(self) -> list[Range]:
        return self._stretches(self._history["dropped"] != 0)

    def flagged(self) -> list[Range]:
        return self._stretches((self._history["dropped"] == 0) & (self._history["good"] == 0))

    def _stretches(self, chosen: Array) -> list[Range]:
        starts = self._ages[chosen] - 0.5
        ends = starts + self._history["count"][chosen]
        opens = starts != np.roll(ends, 1)
        closes = np.roll(opens, -1)
        lefts = np.maximum(starts[opens], -self.span)
        return list(zip(lefts.tolist(), ends[closes].tolist(), strict=True))


def steady_range(current: Range | None, low: float, high: float, least: float) -> Range:
    """Round limits around `low` to `high`, `least` apart or more. An axis that stays put is cheap and easy to read."""
    width = max(high - low, least)
    if current:
        bottom, top = current
        holds_the_values = bottom <= low and high <= top
        if holds_the_values and top - bottom <= _MOST_SLACK * width:
            return current
    step = tick_step(width, _MOST_STEPS)
    middle = (low + high) / 2
    reach = _HALF_WIDTH * width
    return step * floor((middle - reach) / step), step * ceil((middle + reach) / step)


def tick_step(width: float, most: int) -> float:
    """The smallest of 1, 2, 5, 10 and so on that divides `width` into at most `most` parts."""
    decade = 10.0 ** floor(log10(width / most))
    steps = [decade * factor for factor in (1, 2, 5, 10)]
    return next(step for step in steps if step * most >= width * (1 - ROUNDING))
