"""What the blocks that send in the uplink's pauses share."""

from collections import deque
from typing import Any

from risce.blocks.base import Block
from risce.blocks.failures import guarded
from risce.blocks.pmts import BURST_TAG, SEND_TIME_TAG, to_pmt
from risce.link import Link
from risce.network.pmt_wire import Unsigned

REMEMBERED_PAUSES = 4
"""The time of any older pause has passed."""


class BurstSender(Block):
    """Queues the messages on its `pause` port. A subclass sends one burst for each."""

    def __init__(self, name: str, link: Link, inputs: Any, outputs: Any) -> None:
        super().__init__(name, link, inputs, outputs)
        self._pauses: deque[Any] = deque(maxlen=REMEMBERED_PAUSES)
        self.add_input("pause", self.on_pause)

    @guarded
    def on_pause(self, message: Any) -> None:
        self._pauses.append(message)

    def tag_burst(self, samples: int, pause: dict[str, Any]) -> None:
        """Begin a burst at this call's first sample. A radio's `pause` says when it is due."""
        self.tag(0, BURST_TAG, to_pmt(samples))
        if "time" in pause:
            seconds, fraction = pause["time"]
            self.tag(0, SEND_TIME_TAG, to_pmt((Unsigned(seconds), fraction)))
