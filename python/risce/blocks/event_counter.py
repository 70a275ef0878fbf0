"""Counting a radio's overflows, underruns and late bursts."""

from collections import Counter
from typing import Any

import pmt

from risce.blocks.base import Block
from risce.blocks.failures import guarded

_EVENTS = {"underflow": "underruns", "underflow_in_packet": "underruns", "time_error": "late_bursts"}


class EventCounter(Block):
    """Counts what a radio reports on `async_msgs`."""

    def __init__(self, counters: Counter[str]) -> None:
        super().__init__("risce radio events", None, None, None)
        self._counters = counters
        self.add_input("async_msgs", self.on_event)

    @guarded
    def on_event(self, message: Any) -> None:
        content = pmt.cdr(message)
        self._counters["overflows"] += pmt.to_uint64(pmt.dict_ref(content, pmt.intern("overflows"), pmt.from_uint64(0)))
        codes = pmt.dict_ref(content, pmt.intern("event_code"), pmt.PMT_NIL)
        for code, counter in _EVENTS.items():
            if pmt.list_has(codes, pmt.intern(code)):
                self._counters[counter] += 1
