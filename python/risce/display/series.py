"""From the history to the few hundred points that are worth drawing."""

from math import ceil, floor, log10

import numpy as np

from risce._arrays import Array
from risce.display.feed import HISTORY

_SPANS = (20, 50, 100, 200, 500, 1000, HISTORY)
Range = tuple[float, float]


class Timeline:
    """The history on an axis of frames, on which the latest is 0, in at most `points` groups and one more a gap."""

    def __init__(self, history: dict[str, Array], points: int) -> None:
        frames = history["frame"]
        counts = history["count"]
        latest = frames[-1] + counts[-1] - 1 if len(frames) else 0
        length = latest - frames[0] if len(frames) else 0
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
        starts = np.flatnonzero(opens_run | (np.diff(self._bins[known], prepend=-1) != 0))
        sizes = np.diff(starts, append=len(ages))
        first = ages[starts]
        last = ages[starts + sizes - 1]
        means = np.add.reduceat(values, starts) / sizes
        opens = opens_run[starts]
        closes = np.roll(opens, -1)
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
        return list(zip(np.maximum(starts[opens], -self.span).tolist(), ends[np.roll(opens, -1)].tolist(), strict=True))


def steady_range(current: Range | None, low: float, high: float, least: float) -> Range:
    """Round limits around `low` to `high`, `least` apart or more. An axis that stays put is cheap and easy to read."""
    width = max(high - low, least)
    if current and current[0] <= low and high <= current[1] and current[1] - current[0] <= 2 * width:
        return current
    step = tick_step(width, 8)
    middle = (low + high) / 2
    return step * floor((middle - 0.55 * width) / step), step * ceil((middle + 0.55 * width) / step)


def tick_step(width: float, most: int) -> float:
    """The smallest of 1, 2, 5, 10 and so on that divides `width` into at most `most` parts."""
    decade = 10.0 ** floor(log10(width / most))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor * most >= width * (1 - 1e-9))
