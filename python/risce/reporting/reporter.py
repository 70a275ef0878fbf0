"""Turning what the receiver finds into reports, and keeping the run's status."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.drops import ADVICE
from risce.receiver.steering import Decision
from risce.reporting.lines import frame_lines, plain, plain_metrics
from risce.reporting.metrics import Metrics
from risce.reporting.reports import TOPICS, Report
from risce.reporting.totals import Totals

_STATUS_SECONDS = 0.25
_NO_SAMPLES = (
    "no frames are arriving; unless they are just slow to compute, check that the source of samples is running"
)
_ESTIMATE_ARRAYS = "ris_to_bs", "users_to_ris", "direct", "cascade"


class Reporter:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.totals = Totals()
        self.collectors: list[Callable[[Array, Metrics], None]] = []
        """Each is called with every batch of estimates' records and its metrics."""
        self.status_sources: list[Callable[[], dict[str, Any]]] = []
        """Each adds fields to the status; their "counters" and "warnings" are merged."""
        self._subscribers: dict[str, list[Callable[[Report], None]]] = {topic: [] for topic in TOPICS}
        self._sequences: Counter[str] = Counter()
        self._lock = threading.RLock()
        self._downlink: dict[str, Any] | None = None
        self._frame_seconds = link.frame_length / link.sample_rate
        self._last_frame_at = -np.inf
        self._frame_rate = 0.0
        self._last_status_at = time.monotonic()
        self._last_status_frames = 0

    def subscribe(self, function: Callable[[Report], None], topics: Collection[str] = TOPICS) -> None:
        for topic in topics:
            self._subscribers[topic].append(function)

    def wants(self, topic: str) -> bool:
        return bool(self._subscribers[topic])

    def status(self) -> dict[str, Any]:
        link = self._link
        totals = self.totals
        with self._lock:
            # A stepped surface makes frames far slower than the sample rate would.
            silent = time.monotonic() - self._last_frame_at > 1 + 3 * self._frame_seconds
            advice = _NO_SAMPLES if silent else ADVICE.get(totals.latest_drop or "")
            status: dict[str, Any] = {"locked": advice is None, "advice": advice, "dropped": dict(totals.dropped)}
            status |= {name: getattr(totals, name) for name in ("frames", "good", "flagged", "short")}
        status |= {"frame_rate": round(self._frame_rate, 1), "antennas": link.antennas, "users": link.users}
        status |= {
            "surface_shape": list(link.settings.surface.shape),
            "sample_rate": link.sample_rate,
            "counters": {},
            "warnings": totals.warnings(),
        }
        for source in self.status_sources:
            more = source()
            counters = status["counters"] | more.get("counters", {})
            warnings = [*status["warnings"], *more.get("warnings", ())]
            status |= more | {"counters": counters, "warnings": warnings}
        return status

    def summary(self) -> dict[str, Any]:
        with self._lock:
            totals = self.totals
            means = plain_metrics(totals.means())[0] if totals.frames else {}
            return (
                self.status()
                | means
                | {"steered": totals.is_steered, "downlink": self._downlink, "failure": totals.failure()}
            )

    def tick(self) -> None:
        """Report the status if it is due. The flowgraph calls this too, for the times when no frame comes."""
        with self._lock:
            now = time.monotonic()
            frames = self.totals.frames
            if (elapsed := now - self._last_status_at) < _STATUS_SECONDS:
                return
            weight = min(elapsed / (0.5 + 2 * self._frame_seconds), 1) if self._frame_rate else 1
            self._frame_rate += weight * ((frames - self._last_status_frames) / elapsed - self._frame_rate)
            self._last_status_at = now
            self._last_status_frames = frames
            if self.wants("status"):
                self._report("status", self.status())

    def add_frames(self, estimates: Array, metrics: Metrics) -> None:
        with self._lock:
            self.totals.add(estimates, metrics)
            now = time.monotonic()
            if np.isfinite(self._last_frame_at):
                self._frame_seconds += 0.5 * (min(now - self._last_frame_at, 30) - self._frame_seconds)
            else:
                self._last_status_at = now
                self._last_status_frames = self.totals.frames
            self._last_frame_at = now
        for collect in self.collectors:
            collect(estimates, metrics)
        if self.wants("metrics") or self.wants("estimate"):
            for estimate, line in zip(estimates, frame_lines(estimates, metrics), strict=True):
                self._report("metrics", line)
                if not line["dropped"] and self.wants("estimate"):
                    fields = {
                        name: line[name] for name in ("frame", "start_sample", "good", "pattern", "predicted_nmse")
                    }
                    fields["noise_var"] = float(estimate["noise_var"])
                    self._report("estimate", fields, {name: estimate[name].copy() for name in _ESTIMATE_ARRAYS})
        self.tick()

    def add_pattern(self, decision: Decision) -> None:
        fields = {name: getattr(decision, name) for name in ("frame", "pattern", "answers", "short")}
        self._report(
            "pattern", fields, {"coefficients": decision.coefficients.reshape(self._link.settings.surface.shape)}
        )

    def add_weights(self, fields: dict[str, Any], weights: Array) -> None:
        self._report("precoder", fields, {"weights": weights.reshape(self._link.antennas, self._link.users)})

    def add_downlink(self, meta: dict[str, Any], symbols: Array) -> None:
        self._downlink = {
            name: plain(value) if isinstance(value, np.ndarray) else value for name, value in meta.items()
        }
        self._report("downlink", self._downlink, {"symbols": symbols.reshape(self._link.users, -1)})

    def _report(self, topic: str, fields: dict[str, Any], arrays: dict[str, Array] | None = None) -> None:
        report = Report(topic, fields, arrays or {}, self._sequences[topic])
        self._sequences[topic] += 1
        for function in self._subscribers[topic]:
            function(report)
