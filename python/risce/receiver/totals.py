"""A run's running totals."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.frame.drops import ADVICE, Drop
from risce.receiver.metrics import Metrics

_UNDER_THE_PATTERN = ("gain", "predicted_gain", "sum_rate")
_UNRELIABLE = (
    "frames are found, but their estimates are too poor to trust; raise the SNR, training.pilot_length or "
    'training.patterns, or try estimator.method = "auto"'
)


class Totals:
    def __init__(self) -> None:
        self.frames = self.good = self.flagged = self.short = 0
        self.dropped: Counter[str] = Counter()
        self.latest_drop: str | None = "no_signal"
        self._sums: defaultdict[str, Any] = defaultdict(float)
        self._counts: defaultdict[str, Any] = defaultdict(float)

    def add(self, estimates: Array, metrics: Metrics) -> None:
        for drop, count, good, short in estimates[["drop", "count", "good", "short"]].tolist():
            self.latest_drop = Drop(drop).name.lower() if drop else None
            self.frames += count
            self.good += good
            self.flagged += not (drop or good)
            self.short += short
            if self.latest_drop:
                self.dropped[self.latest_drop] += count
        steered = metrics["pattern"] != 0
        for name, values in (
            metrics | {f"steered {name}": metrics[name][steered] for name in _UNDER_THE_PATTERN}
        ).items():
            known = values == values
            self._sums[name] += np.add.reduce(values, where=known)
            self._counts[name] += np.add.reduce(known)

    @property
    def is_steered(self) -> bool:
        """Whether any frame held a pattern other than the reference."""
        return bool(self._counts.get("steered gain"))

    def means(self) -> Metrics:
        """Each metric's mean, as a batch of one. Gain and rate leave out the frames before the first pattern."""
        means = {}
        for name in list(self._sums):
            source = f"steered {name}" if name in _UNDER_THE_PATTERN and self.is_steered else name
            counts = self._counts[source]
            means[name] = np.where(counts, self._sums[source] / np.maximum(counts, 1), np.nan)[None]
        return means

    def failure(self) -> str | None:
        """The likely reason, if no frame has been good."""
        if self.good:
            return None
        if self.flagged > self.dropped.total():
            return _UNRELIABLE
        if not self.dropped:
            return "there was less than one whole frame of samples; check the source, and that the link file matches it"
        return ADVICE[self.dropped.most_common(1)[0][0]]
