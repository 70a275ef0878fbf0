import json
import sys
from typing import Any

import pmt

from risce._errors import RisceError
from risce.blocks.base import Block, from_pmt
from risce.blocks.failures import guarded


class json_printer(Block):
    """Prints the `metrics` messages of a receiver or a link monitor on stdout, as `gr-risce run --json` does.

    every: print the first frame's line, and then one in this many.
    """

    def __init__(self, every: int = 1) -> None:
        if every < 1:
            raise RisceError(f"every must be 1 or more, not {every}")
        super().__init__("risce JSON printer", None, None)
        self._every = every
        self._seen = 0
        self.add_input("metrics", self.on_metrics)

    @guarded
    def on_metrics(self, message: Any) -> None:
        if self._seen % self._every == 0:
            fields = from_pmt(message)
            if not (isinstance(fields, dict) and "good" in fields):
                raise RisceError("this is not a frame's metrics; connect the `metrics` port of the receiver")
            sys.stdout.write(json.dumps(fields) + "\n")
            sys.stdout.flush()
        self._seen += 1

    def on_stop(self) -> None:
        # The scheduler ends a block without looking at what still waits for it.
        while self.nmsgs(port := pmt.intern("metrics")):
            self.on_metrics(self.delete_head_nowait(port))
