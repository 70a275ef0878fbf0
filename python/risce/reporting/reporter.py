"""Turning what the receiver finds into reports, and keeping the run's status."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from typing import Any

from risce._arrays import Array
from risce.link import Link
from risce.model.channels import BAND, band_arrays, channels_in, of_band
from risce.model.decision import Decision
from risce.model.drops import ADVICE
from risce.reporting.band import band_report
from risce.reporting.corrections import corrections
from risce.reporting.frame_rate import FrameRate, rounded_rate
from risce.reporting.level_tap import LevelTap
from risce.reporting.lines import frame_lines, plain_fields, plain_metrics
from risce.reporting.metrics import Metrics
from risce.reporting.reports import TOPICS, Report
from risce.reporting.totals import Totals
from risce.reporting.warnings import estimate_warnings

STATUS_SECONDS = 0.25
"""The time between two status reports."""
# The band's report is only looked at, so more of them would only cost time.
_BAND_SECONDS = 0.1
_NO_SAMPLES = (
    "no frames are arriving; unless they are just slow to compute, check that the source of samples is running"
)


class Reporter:
    """Hands each report to the functions that subscribe to its topic, and builds none that nobody wants."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.totals = Totals(link)
        self.collectors: list[Callable[[Array, Metrics], None]] = []
        """Each is called with every batch of estimates' records and its metrics."""
        self.status_sources: list[Callable[[], dict[str, Any]]] = []
        """Each adds fields to the status, as `merged` does."""
        self._subscribers: dict[str, list[Callable[[Report], None]]] = {topic: [] for topic in TOPICS}
        self._sequences: Counter[str] = Counter()
        self._lock = threading.RLock()
        self._downlink: dict[str, Any] | None = None
        self._next_band = 0.0
        self._rate = FrameRate(link.frame_length / link.sample_rate)

    def subscribe(self, function: Callable[[Report], None], topics: Collection[str] = TOPICS) -> None:
        for topic in topics:
            self._subscribers[topic].append(function)

    def wants(self, topic: str) -> bool:
        return bool(self._subscribers[topic])

    def frames_counted(self) -> int:
        """For another thread: the frames that are wholly in the totals."""
        with self._lock:
            return self.totals.frames

    def status(self) -> dict[str, Any]:
        link = self._link
        totals = self.totals
        with self._lock:
            advice = _NO_SAMPLES if self._rate.has_stopped() else totals.advice
            own: dict[str, Any] = {
                "locked": advice is None,
                "advice": advice,
                "dropped": dict(totals.dropped),
                "frames": totals.frames,
                "good": totals.good,
                "flagged": totals.flagged,
                "short": totals.short,
                "frame_rate": rounded_rate(self._rate.per_second),
                "antennas": link.antennas,
                "users": link.users,
                "tones": link.settings.training.tones,
                "surface_shape": list(link.settings.surface.shape),
                "sample_rate": link.sample_rate,
                "counters": {},
                "warnings": [],
                "corrections": [],
            }
            if totals.good:
                own["warnings"] = estimate_warnings(link, totals.latest_good, totals.good_before)
                own["corrections"] = corrections(plain_metrics(totals.latest_metrics())[0])
            if "overload" in totals.dropped:
                own["warnings"].append(ADVICE["overload"])
        return merged([own, *(source() for source in self.status_sources)])

    def summary(self) -> dict[str, Any]:
        with self._lock:
            totals = self.totals
            means = plain_metrics(totals.means())[0] if totals.frames else {}
            ending = {
                "steered": totals.is_steered,
                "downlink": self._downlink,
                "failure": totals.failure(),
                "corrections": corrections(means) if totals.good else [],
            }
            return self.status() | means | ending

    def tick(self) -> None:
        """Report the status if it is due. Call this now and then, for the times when no frame comes."""
        with self._lock:
            if self._rate.update(every=STATUS_SECONDS) and self.wants("status"):
                self._report("status", self.status())

    def add_frames(self, estimates: Array, metrics: Metrics) -> None:
        with self._lock:
            self.totals.add(estimates, metrics)
            self._rate.note_arrival(self.totals.frames)
        for collect in self.collectors:
            collect(estimates, metrics)
        if self.wants("metrics") or self.wants("estimate"):
            for estimate, line in zip(estimates, frame_lines(estimates, metrics), strict=True):
                self._report("metrics", line)
                if not line["dropped"] and self.wants("estimate"):
                    self._report_estimate(estimate, line)
        if self._link.combs and self.wants("band") and time.monotonic() >= self._next_band:
            self._report_band(estimates)
        self.tick()

    def _report_band(self, estimates: Array) -> None:
        """From the last good one of `estimates`, if there is one."""
        good = estimates[estimates["fit"]["good"]]
        if len(good):
            self._next_band = time.monotonic() + _BAND_SECONDS
            self._report("band", *band_report(self._link, good[-1]))

    def add_levels(self, tap: LevelTap) -> None:
        """Report what `tap` has seen since the last call. It is switched on only once someone wants that."""
        tap.is_on = self.wants("levels")
        if report := tap.report(self.totals.frames):
            self._report("levels", *report)

    def add_pattern(self, decision: Decision) -> None:
        fields = {name: getattr(decision, name) for name in ("frame", "pattern", "answers", "short")}
        if decision.powers is not None:
            fields["powers"] = decision.powers.tolist()
        grid = decision.coefficients.reshape(self._link.settings.surface.shape)
        self._report("pattern", fields, {"coefficients": grid})

    def add_weights(self, fields: dict[str, Any], weights: Array) -> None:
        band = fields.pop(BAND + "weights", weights).reshape(-1, self._link.antennas, self._link.users)
        self._report("precoder", fields, of_band("weights", band))

    def add_downlink(self, meta: dict[str, Any], symbols: Array) -> None:
        self._downlink = plain_fields(meta)
        self._report("downlink", self._downlink, {"symbols": symbols.reshape(self._link.users, -1)})

    def _report_estimate(self, estimate: Any, line: dict[str, Any]) -> None:
        fields = {name: line[name] for name in ("frame", "start_sample", "good", "pattern", "predicted_nmse")}
        fields["noise_var"] = float(estimate["measured"]["noise_var"])
        if self._link.combs:
            fields["frequencies_hz"] = self._link.frequencies_hz.tolist()
        # The record lies in the scheduler's buffer, which is about to be used again.
        arrays = band_arrays(channels_in(estimate), with_cascade=True)
        self._report("estimate", fields, {name: values.copy() for name, values in arrays.items()})

    def _report(self, topic: str, fields: dict[str, Any], arrays: dict[str, Array] | None = None) -> None:
        report = Report(topic, fields, arrays or {}, self._sequences[topic])
        self._sequences[topic] += 1
        for function in self._subscribers[topic]:
            function(report)


def merged(parts: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """One status from several parts. A later part's fields win, but "counters" add up and all "warnings" stay."""
    status: dict[str, Any] = {}
    counters: Counter[str] = Counter()
    warnings: list[str] = []
    for part in parts:
        status |= part
        counters.update(part.get("counters", {}))
        warnings += part.get("warnings", ())
    return status | {"counters": dict(counters), "warnings": list(dict.fromkeys(warnings))}
