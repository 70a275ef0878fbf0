"""The block that brings a receiver's patterns in over ZeroMQ."""

import time
from dataclasses import replace
from typing import Any

from risce._errors import RisceError
from risce.blocks.base import Block, checked_link
from risce.blocks.failures import guarded
from risce.blocks.worker import Worker
from risce.link import Link
from risce.model.decision import Decision, decision_from_pdu
from risce.network.messages import decode_report
from risce.network.pmt_wire import Pair
from risce.network.sample_messages import NUMBER_LIMIT
from risce.network.subscriber import Event, Subscriber

# How soon the block notices that it must stop.
_WAIT_SECONDS = 0.05
# Ample for a pattern's topic and JSON header.
_HEADER_BYTES = 2**12
# The header also has each user's power, as a decimal number.
_POWER_BYTES = 32
# A receiver at work answers every frame, so after both of these together it has lost the link.
_SILENT_SECONDS = 1.0
_SILENT_FRAMES = 10


class zmq_pattern_source(Block):
    """Subscribes to a receiver's patterns, and sends them out of its `pattern` port for the surface scheduler.

    When the receiver goes away it sends the reference pattern, and when the receiver falls silent it ends short
    training, which is of use only to a receiver that knows the channel already.

    endpoint: where the receiver publishes. Left out: the link's `zmq.publish`.
    """

    def __init__(self, link: Link, endpoint: str | int | None = None) -> None:
        endpoint = checked_link(link).settings.zmq.endpoint("publish", endpoint)
        largest = _HEADER_BYTES + _POWER_BYTES * link.users + 8 * link.elements
        self._subscriber = Subscriber(endpoint, largest, b"pattern")
        super().__init__("risce zmq pattern source", link, None, None)
        self._reference = Decision(link.layouts[0].reference)
        self._latest = self._reference
        self._counters = {"patterns": 0, "skipped_messages": 0}
        self._mismatched = False
        self._worker = Worker("risce zmq patterns")
        self.add_output("pattern")

    def status(self) -> dict[str, Any]:
        """Its "counters", and "advice" while the receiver is absent or its patterns do not fit."""
        advice = self._subscriber.problem
        if self._mismatched and not advice:
            advice = f"the messages are not patterns of {self.link.elements} elements; give both ends the same link"
        status: dict[str, Any] = {"counters": dict(self._counters)}
        if advice:
            status["advice"] = advice
        return status

    def on_start(self) -> None:
        self._worker.start(self._listen)

    def on_stop(self) -> None:
        self._worker.stop()
        self._subscriber.close()

    @guarded
    def _listen(self) -> None:
        patience = _SILENT_SECONDS + _SILENT_FRAMES * self.link.frame_length / self.link.sample_rate
        heard_at = time.monotonic()
        while not self._worker.stopping:
            received = self._subscriber.receive(_WAIT_SECONDS)
            if received is Event.DISCONNECTED:
                self._mismatched = False
                self._send(self._reference)
            elif received is not None:
                decision = None if isinstance(received, Event) else self._read(received)
                self._mismatched = decision is None
                self._counters["patterns" if decision else "skipped_messages"] += 1
                if decision:
                    heard_at = time.monotonic()
                    self._send(decision)
            if self._latest.short and time.monotonic() > heard_at + patience:
                self._send(replace(self._latest, short=False))

    def _read(self, parts: list[bytes]) -> Decision | None:
        try:
            report = decode_report(parts)
            fields = {name: report.fields[name] for name in ("frame", "pattern", "answers", "short")}
            fields["powers"] = report.fields.get("powers")
            decision = decision_from_pdu((fields, report.arrays["coefficients"]), self.link.settings)
        except (RisceError, KeyError):
            return None
        largest = max(abs(decision.frame), abs(decision.pattern), abs(decision.answers))
        return decision if largest < NUMBER_LIMIT else None

    def _send(self, decision: Decision) -> None:
        self._latest = decision
        self.publish("pattern", Pair(*decision.to_pdu()))
