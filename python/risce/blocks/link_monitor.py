"""The Link Monitor block."""

import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import choose
from risce.blocks.base import Block, as_records, checked_link, record_port, records_buffered
from risce.blocks.channel_emulator import channel_emulator
from risce.blocks.failures import WORK_DONE, announce_end, guarded
from risce.blocks.frame_sync import frame_sync
from risce.blocks.membership import blocks_in, outermost, upstream_of
from risce.blocks.modem_transmitter import modem_transmitter
from risce.blocks.pmts import FRAME_TAG, decision_in, from_pmt
from risce.blocks.stepped_sync import stepped_sync
from risce.blocks.worker import Worker
from risce.link import Link
from risce.model.drops import Drop
from risce.model.frame_context import FrameContext, context_from_tag
from risce.model.records import estimate_type
from risce.network.messages import encode_report
from risce.radios.testbed import testbed_status
from risce.receiver.warm_up import warm_up_rates
from risce.reporting.batch import BatchMeter
from risce.reporting.level_tap import LevelTap
from risce.reporting.reporter import STATUS_SECONDS, Reporter, merged
from risce.reporting.reports import EVERY_LINKS_TOPICS, TOPICS, Report
from risce.settings.receiver import OBJECTIVES, PRECODERS

# A call costs as much as five frames do, and nothing in the loop waits for the metrics. So frames gather for this long.
_GATHER_SECONDS = 0.015
# No surface waits for a simulation's reports, so they may take as long as the eye allows.
_SIMULATED_GATHER_SECONDS = 0.05
# The dashboard redraws no faster than this.
_DISPLAY_SECONDS = 0.1
# Often enough to follow a gain as it is turned, and slow enough to read.
_LEVELS_SECONDS = 0.25


class link_monitor(Block):
    """Estimates in, with the `pattern`, `weights` and `downlink` messages; all results out.

    Results go to `subscribe`d functions, and out of three ports: `metrics`, a dictionary a frame; `reports`,
    everything, for the ZeroMQ publisher; and `display`, no more than the dashboard can show.

    frames: end the flowgraph after this many, if above 0.
    compare: also work out the rates under a random surface and with perfect knowledge.
    """

    def __init__(self, link: Link, frames: int = 0, compare: bool = True) -> None:
        self._dtype = estimate_type(checked_link(link).settings)
        super().__init__("risce link monitor", link, [record_port(self._dtype)], None)
        self.frames = frames
        self.reporter = Reporter(link)
        """For the flowgraph around this block: the totals, the status's sources, and the collectors."""
        self.reporter.status_sources.append(self._status_of_other_blocks)
        self._meter = BatchMeter(link, compare)
        self._ticker = Worker("risce status")
        self._batch_due = 0.0
        self._gather_seconds = _GATHER_SECONDS
        self._context: FrameContext | None = None
        self._full_batch = records_buffered(self._dtype) // 4  # Waiting for more would hold up the estimator.
        self._levels: LevelTap | None = None
        self._next_start_sample = 0
        self._frames_before: dict[int, int] = {}
        self._next_shown: dict[str, float] = {}
        self._unserved_ports = {
            "metrics": (self._send_metrics, ("metrics",)),
            "reports": (self._send_report, TOPICS),
            "display": (self._send_to_display, TOPICS),
        }
        self.add_input("pattern", self.on_pattern)
        self.add_input("weights", self.on_weights)
        self.add_input("downlink", self.on_downlink)
        self.add_output("metrics", carries_results=True)
        self.add_output("reports", carries_results=True)
        self.add_output("display")
        warm_up_rates()

    def set_objective(self, objective: str) -> None:
        """With `set_precoder`, what the search with perfect knowledge aims at. Give it the phase optimiser's."""
        ideal = self._meter.perfect_knowledge
        ideal.aim = ideal.aim._replace(objective=choose("objective", objective, OBJECTIVES))

    def set_precoder(self, precoder: str) -> None:
        ideal = self._meter.perfect_knowledge
        ideal.aim = ideal.aim._replace(precoder=choose("precoder", precoder, PRECODERS))

    def subscribe(self, function: Callable[[Report], None], topics: Collection[str] = EVERY_LINKS_TOPICS) -> None:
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
        upstream = list(upstream_of(self))
        source = next((block for block in upstream if isinstance(block, frame_sync | stepped_sync)), None)
        # A simulated channel has no converter, and so no full scale.
        is_simulated = any(isinstance(block, channel_emulator) for block in upstream)
        self._levels = None if source is None or is_simulated else source.levels
        self._gather_seconds = _SIMULATED_GATHER_SECONDS if is_simulated else _GATHER_SECONDS
        # The totals need the same metrics in every frame, so this is settled before the first.
        if not self.reporter.totals.frames and any(isinstance(block, modem_transmitter) for block in self._fellows()):
            self._meter.downlink = {}
        self._count_records_lost_in_buffers(source)
        self._ticker.start(self._keep_status_current)

    def on_stop(self) -> None:
        self._ticker.stop()
        if self._is_complete():
            announce_end(self)

    @guarded
    def on_pattern(self, message: Any) -> None:
        if self.reporter.wants("pattern"):
            self.reporter.add_pattern(decision_in(message, self.link.settings))

    @guarded
    def on_weights(self, message: Any) -> None:
        if self.reporter.wants("precoder"):
            self.reporter.add_weights(*from_pmt(message))

    @guarded
    def on_downlink(self, message: Any) -> None:
        meta, symbols = from_pmt(message)
        if self._meter.downlink is not None:
            self._meter.downlink = meta
        self.reporter.add_downlink(meta, symbols)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        if self._is_complete():
            return WORK_DONE
        early = self._batch_due - time.monotonic()
        if early > 0 and len(inputs[0]) < self._full_batch:
            time.sleep(early)
            return 0
        self._batch_due = time.monotonic() + self._gather_seconds
        estimates = as_records(inputs[0], self._dtype)
        if self.frames:
            totals = self.reporter.totals.frames + np.cumsum(estimates["measured"]["count"])
            estimates = estimates[: np.searchsorted(totals, self.frames) + 1]
        contexts: list[FrameContext | None] = [None] * len(estimates)
        for position, value in self.tags(FRAME_TAG, len(estimates)):
            self._context = context_from_tag(from_pmt(value), self.link.settings, self._context)
            contexts[position] = self._context
        self._add(estimates, contexts)
        self.consume_each(len(estimates))
        return WORK_DONE if self._is_complete() else len(estimates)

    def _add(self, estimates: Array, contexts: Sequence[FrameContext | None]) -> None:
        last = estimates["measured"][-1]
        self._next_start_sample = int(last["start_sample"] + last["count"] * self.link.frame_length)
        self.reporter.add_frames(estimates, self._meter(estimates, contexts))

    def _is_complete(self) -> bool:
        return 0 < self.frames <= self.reporter.totals.frames

    def _count_records_lost_in_buffers(self, source: frame_sync | stepped_sync | None) -> None:
        """A restart loses the records that were on their way here. Their source knows how many it has sent."""
        if source is None or self._is_complete():
            return
        sent = source.frames.frames_taken
        unseen = sent - self.reporter.totals.frames
        lost = unseen - self._frames_before.setdefault(source.unique_id(), unseen)
        if lost > 0:
            record = np.zeros(1, self._dtype)
            fields = ["frame", "start_sample", "count", "drop"]
            record["measured"][fields] = sent - lost, self._next_start_sample, lost, Drop.LOST_SAMPLES.value
            self._add(record, [None])

    @guarded
    def _keep_status_current(self) -> None:
        levels_due = 0.0
        while self._ticker.rest(STATUS_SECONDS / 2):
            self.reporter.tick()
            if self._levels and time.monotonic() >= levels_due:
                levels_due = time.monotonic() + _LEVELS_SECONDS
                self.reporter.add_levels(self._levels)

    def _fellows(self) -> list[Block]:
        """The blocks that share this one's flowgraph and link."""
        return [block for block in blocks_in(outermost(self)) if isinstance(block, Block) and block.link is self.link]

    def _status_of_other_blocks(self) -> dict[str, Any]:
        return merged([*(block.link_status() for block in self._fellows()), testbed_status(self.link)])

    def _send_metrics(self, report: Report) -> None:
        self.publish("metrics", report.fields)

    def _send_report(self, report: Report) -> None:
        self.publish("reports", tuple(encode_report(report)))

    def _send_to_display(self, report: Report) -> None:
        now = time.monotonic()
        if report.topic == "metrics" or now >= self._next_shown.get(report.topic, 0):
            self._next_shown[report.topic] = now + _DISPLAY_SECONDS
            self.publish("display", tuple(encode_report(report)))
