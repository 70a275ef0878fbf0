import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import choose
from risce.blocks.base import FRAME_TAG, Block, as_records, checked_link, from_pmt, record_port
from risce.blocks.failures import WORK_DONE, guarded
from risce.link import Link
from risce.model.frame_context import FrameContext, context_from_tag
from risce.network.messages import encode_report
from risce.receiver.frame_estimator import estimate_type
from risce.receiver.steering import decision_from_pdu
from risce.receiver.warm_up import warm_up_rates
from risce.reporting.metrics import Meter
from risce.reporting.reporter import Reporter
from risce.reporting.reports import TOPICS, Report
from risce.settings.receiver import OBJECTIVES, PRECODERS

_DISPLAY_SECONDS = 0.1


class link_monitor(Block):
    """Estimates in, with the `pattern`, `weights` and `downlink` messages; all results out.

    Results go to `subscribe`d functions, and out of three ports: `metrics`, a dictionary a frame; `reports`,
    everything, for the ZeroMQ publisher; and `display`, no more than the dashboard can show.

    frames: end the flowgraph after this many, if above 0.
    compare: also work out the rates under a random surface and with perfect knowledge.
    """

    def __init__(self, link: Link, frames: int = 0, compare: bool = True) -> None:
        self._link = checked_link(link)
        self._dtype = estimate_type(link)
        super().__init__("risce link monitor", [record_port(self._dtype)], None)
        self._meter = Meter(link, compare)
        self.frames = frames
        self.reporter = Reporter(link)
        """For the flowgraph around this block: the totals, the status's sources, and `tick`."""
        self._next_shown: dict[str, float] = {}
        self._unserved_ports = {
            "metrics": (self._send_metrics, ("metrics",)),
            "reports": (self._send_report, TOPICS),
            "display": (self._send_to_display, TOPICS),
        }
        for port, handler in (
            ("pattern", self.on_pattern),
            ("weights", self.on_weights),
            ("downlink", self.on_downlink),
        ):
            self.add_input(port, handler)
        for port in self._unserved_ports:
            self.add_output(port)
        warm_up_rates()

    def set_objective(self, objective: str) -> None:
        """With `set_precoder`, what the search with perfect knowledge aims at. Give it the phase optimiser's."""
        self._meter.ideal.objective = choose("objective", objective, OBJECTIVES)

    def set_precoder(self, precoder: str) -> None:
        self._meter.ideal.precoder = choose("precoder", precoder, PRECODERS)

    def subscribe(self, function: Callable[[Report], None], topics: Collection[str] = TOPICS) -> None:
        """Have `function` called with each report. It runs in this block's thread, so it must be quick."""
        self.reporter.subscribe(function, topics)

    def status(self) -> dict[str, Any]:
        """The fields of a "status" report."""
        return self.reporter.status()

    def summary(self) -> dict[str, Any]:
        """`status`, with each metric's mean over the run, the last downlink burst, and why no frame was good."""
        return self.reporter.summary()

    def on_start(self) -> None:
        for port in list(filter(self.is_connected, self._unserved_ports)):
            self.subscribe(*self._unserved_ports.pop(port))

    @guarded
    def on_pattern(self, message: Any) -> None:
        if self.reporter.wants("pattern"):
            self.reporter.add_pattern(decision_from_pdu(from_pmt(message), self._link))

    @guarded
    def on_weights(self, message: Any) -> None:
        if self.reporter.wants("precoder"):
            self.reporter.add_weights(*from_pmt(message))

    @guarded
    def on_downlink(self, message: Any) -> None:
        self.reporter.add_downlink(*from_pmt(message))

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        estimates = as_records(inputs[0], self._dtype)
        totals = self.reporter.totals
        if self.frames:
            estimates = estimates[: np.searchsorted(np.cumsum(estimates["count"]), self.frames - totals.frames) + 1]
        contexts: list[FrameContext | None] = [None] * len(estimates)
        for position, value in self.tags(FRAME_TAG, len(estimates)):
            contexts[position] = context_from_tag(from_pmt(value), self._link)
        self.reporter.add_frames(estimates, self._meter(estimates, contexts))
        self.consume_each(len(estimates))
        return WORK_DONE if 0 < self.frames <= totals.frames else len(estimates)

    def _send_metrics(self, report: Report) -> None:
        self.publish("metrics", report.fields)

    def _send_report(self, report: Report) -> None:
        self.publish("reports", tuple(encode_report(report)))

    def _send_to_display(self, report: Report) -> None:
        now = time.monotonic()
        if report.topic == "metrics" or now >= self._next_shown.get(report.topic, 0):
            self._next_shown[report.topic] = now + _DISPLAY_SECONDS
            self.publish("display", tuple(encode_report(report)))
