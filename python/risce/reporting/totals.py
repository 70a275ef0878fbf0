"""A run's running totals."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.drops import ADVICE, REHEARSED, Drop, cause_of
from risce.reporting.metrics import METRICS, PATTERN, Metric, Metrics
from risce.settings.radio import VIRTUAL_ARGS

# The sets of frames over which sums are kept.
_ALL, _GOOD, _STEERED = range(3)
_UNRELIABLE = (
    "frames are found, but their estimates are too poor to trust; raise the SNR, training.pilot_length or "
    'training.patterns, or try estimator.method = "auto"'
)


def _rehearsed_advice(link: Link) -> dict[str, str]:
    """For the drops that the link's own [faults] cause. A real radio ignores that table."""
    radio = link.settings.radio
    if radio and not re.search(VIRTUAL_ARGS, radio.args or "", re.IGNORECASE):
        return {}
    faults = link.settings.faults
    injected = {"lost_samples": faults.lose_samples, "nan": faults.nan_samples}
    return {cause: REHEARSED[cause] for cause, samples in injected.items() if samples}


class Totals:
    """Counts the frames by their fate, and sums each metric for its mean."""

    def __init__(self, link: Link) -> None:
        self._rehearsed = _rehearsed_advice(link)
        self.frames = 0
        self.good = 0
        self.flagged = 0
        self.short = 0
        self.dropped: Counter[str] = Counter()
        self.latest_drop: str | None = "no_signal"
        self.latest_good: Any = None
        """The record of the latest good estimate."""
        self.good_before: Any = None
        self._latest_batch: Metrics = {}
        self._latest_row = 0
        self._diagnoses: dict[str, str] = {}
        self._shapes: list[tuple[Metric, tuple[int, ...]]] = []
        self._sums: Array = np.zeros((3, 1))
        self._counts: Array = np.zeros((3, 1))

    def add(self, estimates: Array, metrics: Metrics) -> None:
        good = estimates["fit"]["good"]
        fates = estimates["measured"][["drop", "count", "short"]].tolist()
        for (drop, count, short), is_good in zip(fates, good.tolist(), strict=True):
            self.frames += count
            cause = cause_of(drop)
            if drop != Drop.OVERLOAD:  # A skipped frame is no loss of lock.
                self.latest_drop = cause
            if cause:
                self.dropped[cause] += count
            elif is_good:
                self.good += 1
            else:
                self.flagged += 1
            if short:
                self.short += 1
        if not good.all():
            self._note_diagnoses(estimates["measured"])
        if good.any():
            rows = np.flatnonzero(good)[-2:]
            # As bytes, since NumPy would copy field by field.
            as_bytes = estimates.view(np.uint8).reshape(len(estimates), -1)
            kept = as_bytes[rows].view(estimates.dtype)[:, 0]
            self.good_before = kept[0] if len(kept) > 1 else self.latest_good
            self.latest_good = kept[-1]
            self._latest_batch = metrics
            self._latest_row = int(rows[-1])
        self._add_to_sums(metrics, good)

    def _note_diagnoses(self, measured: Array) -> None:
        for drop, diagnosis in measured[["drop", "diagnosis"]].tolist():
            if cause := cause_of(drop):
                text = diagnosis.decode(errors="ignore")
                # Once frames have been good, an old diagnosis may have nothing to do with this drop.
                if text or self.good:
                    self._diagnoses[cause] = text

    def _add_to_sums(self, metrics: Metrics, good: Array) -> None:
        """All the metrics lie side by side, so that a batch costs only a few array operations."""
        if not self._shapes:
            self._shapes = [(metric, metrics[metric.name].shape[1:]) for metric in METRICS if metric.name in metrics]
        table = np.concatenate([metrics[metric.name].reshape(len(good), -1) for metric, _ in self._shapes], axis=1)
        known = np.isfinite(table)
        sets = np.array([np.ones_like(good), good, good & (metrics[PATTERN] != 0)], float)
        self._sums = self._sums + sets @ np.where(known, table, 0)
        self._counts = self._counts + sets @ known

    @property
    def is_steered(self) -> bool:
        """Whether any good frame held a pattern other than the reference."""
        return bool(self._counts[_STEERED].any())

    def latest_metrics(self) -> Metrics:
        """Those of the latest good estimate, as a batch of one."""
        return {name: values[self._latest_row, None] for name, values in self._latest_batch.items()}

    def means(self) -> Metrics:
        """Each metric's mean over the good frames, or over all if none was, as a batch of one."""
        table = np.where(self._counts, self._sums / np.maximum(self._counts, 1), np.nan)
        usual_set = _GOOD if self.good else _ALL
        means = {}
        first = 0
        for metric, shape in self._shapes:
            chosen = _STEERED if metric.needs_steering and self.is_steered else usual_set
            end = first + math.prod(shape)
            means[metric.name] = table[chosen, first:end].reshape(1, *shape)
            first = end
        return means

    @property
    def advice(self) -> str | None:
        """What to do about the latest frame, if it was dropped."""
        return self._advice_on(self.latest_drop) if self.latest_drop else None

    def _advice_on(self, cause: str) -> str:
        return self._rehearsed.get(cause) or self._diagnoses.get(cause) or ADVICE[cause]

    def failure(self) -> str | None:
        """The likely reason, if no frame has been good."""
        if self.good:
            return None
        if self.flagged > self.dropped.total():
            return _UNRELIABLE
        if not self.dropped:
            return "there was less than one whole frame of samples; check the source, and that the link file matches it"
        cause = self.dropped.most_common(1)[0][0]
        if cause == "lost_samples" and cause not in self._rehearsed:
            # Slots of the wrong length look like samples that go missing in every frame.
            return f"{ADVICE[cause]}, or else the link file does not match (training.guard, training.pilot_length)"
        return self._advice_on(cause)
