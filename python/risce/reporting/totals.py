"""A run's running totals."""

import math
from collections import Counter
from typing import Any

import numpy as np

from risce._arrays import Array, power
from risce.model.drops import ADVICE, Drop
from risce.reporting.metrics import Metrics

_ALL, _GOOD, _STEERED = range(3)
_UNDER_THE_PATTERN = ("gain", "predicted_gain", "sum_rate")
_UNEXPLAINED = (
    "the error is far above what noise explains; check that the antennas' samples are aligned, surface.states and "
    "the oscillators, though a real surface has such a floor of its own"
)
_UNRELIABLE = (
    "frames are found, but their estimates are too poor to trust; raise the SNR, training.pilot_length or "
    'training.patterns, or try estimator.method = "auto"'
)


class Totals:
    def __init__(self) -> None:
        self.frames = self.good = self.flagged = self.short = 0
        self.dropped: Counter[str] = Counter()
        self.latest_drop: str | None = "no_signal"
        self._latest_good: Any = None
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._sums: Array = np.zeros((3, 1))
        self._counts: Array = np.zeros((3, 1))

    def add(self, estimates: Array, metrics: Metrics) -> None:
        for drop, count, good, short in estimates[["drop", "count", "good", "short"]].tolist():
            self.latest_drop = Drop(drop).name.lower() if drop else None
            self.frames += count
            self.good += good
            self.flagged += not (drop or good)
            self.short += short
            if self.latest_drop:
                self.dropped[self.latest_drop] += count
        if estimates["good"][-1]:
            self._latest_good = estimates[-1:].copy()[0]
        # All the figures side by side, so that a batch costs a few array operations.
        self._shapes = {name: values.shape[1:] for name, values in metrics.items()}
        table = np.concatenate([values.reshape(len(estimates), -1) for values in metrics.values()], axis=1)
        known = np.isfinite(table)
        good = estimates["good"]
        groups = np.array([np.ones_like(good), good, good & (metrics["pattern"] != 0)], float)
        self._sums = self._sums + groups @ np.where(known, table, 0)
        self._counts = self._counts + groups @ known

    @property
    def is_steered(self) -> bool:
        """Whether any good frame held a pattern other than the reference."""
        return bool(self._counts[_STEERED].any())

    def means(self) -> Metrics:
        """Each metric's mean over the good frames, or over all if none was, as a batch of one.

        Gain and rate leave out the frames before the first pattern.
        """
        table = np.where(self._counts, self._sums / np.maximum(self._counts, 1), np.nan)
        means = {}
        column = 0
        for name, shape in self._shapes.items():
            group = _STEERED if name in _UNDER_THE_PATTERN and self.is_steered else _GOOD if self.good else _ALL
            means[name] = table[group, column : column + math.prod(shape)].reshape(1, *shape)
            column += math.prod(shape)
        return means

    def warnings(self) -> list[str]:
        """What looks wrong in the latest good estimate."""
        if (estimate := self._latest_good) is None:
            return []
        heard = power(estimate["cascade"]).sum(axis=(0, 2))
        deaf = np.flatnonzero(heard < heard.mean() * min(2 * estimate["predicted_nmse"], 0.1))
        found = [f"antenna {', '.join(map(str, deaf))} hears no user; check its cable and gain"] if len(deaf) else []
        return found + [_UNEXPLAINED] * bool(estimate["unexplained"])

    def failure(self) -> str | None:
        """The likely reason, if no frame has been good."""
        if self.good:
            return None
        if self.flagged > self.dropped.total():
            return _UNRELIABLE
        if not self.dropped:
            return "there was less than one whole frame of samples; check the source, and that the link file matches it"
        cause = self.dropped.most_common(1)[0][0]
        # Slots of the wrong length look like samples that go missing in every frame.
        doubt = ", or else the link file does not match (training.guard, training.pilot_length)"
        return ADVICE[cause] + doubt * (cause == "lost_samples")
