"""The JSON Printer block."""

import json
import sys
from functools import partial
from typing import Any

import pmt

from risce._errors import RisceError
from risce.blocks.base import Block
from risce.blocks.failures import fail, guarded
from risce.blocks.pmts import from_pmt
from risce.files.line_writer import LineWriter


class json_printer(Block):
    """Prints the `metrics` messages of a receiver or a link monitor on stdout, as `gr-risce run --json` does.

    A power tuner's are printed likewise, one line a reading.

    every: print the first frame's line, and then one in this many.
    """

    def __init__(self, every: int = 1) -> None:
        if every < 1:
            raise RisceError(f"every must be 1 or more, not {every}")
        super().__init__("risce JSON printer", None, None, None)
        self._every = every
        self._seen = 0
        self._writer = LineWriter(partial(fail, self))
        self.add_input("metrics", self.on_metrics)

    def held_messages(self) -> int:
        """Those taken from the port but not yet printed. The link monitor waits while they are many."""
        return len(self._writer)

    @guarded
    def on_metrics(self, message: Any) -> None:
        if self._seen % self._every == 0:
            fields = from_pmt(message)
            if not (isinstance(fields, dict) and ("good" in fields or "reading" in fields)):
                raise RisceError("this is not a frame's metrics; connect the `metrics` port of the receiver")
            self._writer.add(json.dumps(fields) + "\n")
        self._seen += 1

    def on_start(self) -> None:
        sys.stdout.flush()  # What the program has printed so far goes first.

    def on_stop(self) -> None:
        # The scheduler ends a block without looking at what still waits for it.
        while self.nmsgs(port := pmt.intern("metrics")):
            self.on_metrics(self.delete_head_nowait(port))
        has_all_frames = self.finished() or self.nmsgs(pmt.intern("system")) > 0
        self._writer.close(hold_process=has_all_frames)
