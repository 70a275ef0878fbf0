"""What the two blocks that transmit share."""

from collections.abc import Sequence
from typing import Any

from risce._arrays import Array
from risce.beamforming.amplitude import bound
from risce.blocks.base import (
    Block,
)
from risce.blocks.event_counter import EventCounter
from risce.blocks.hierarchy import Hierarchy, sample_sizes
from risce.blocks.open_radio import has_output
from risce.link import Link
from risce.radios.testbed import testbed_of


class RadioSender(Hierarchy):
    """Feeds a radio's `sink` through `first`, which lets no sample's magnitude exceed `radio.amplitude`."""

    def __init__(self, name: str, first: Block, sink: Any) -> None:
        inputs = first.input_signature().max_streams()
        super().__init__(name, sample_sizes(inputs), [])
        self.sink = sink
        for port in range(inputs):
            self.connect((self, port), (first, port))
        for port in range(first.output_signature().max_streams()):
            self.connect((first, port), (sink, port))
        if has_output(sink, "async_msgs"):
            self.msg_connect(sink, "async_msgs", EventCounter(testbed_of(first.link).counters), "async_msgs")


def limit(link: Link, outputs: Sequence[Array], count: int) -> None:
    """Scale the first `count` samples of each output to `radio.amplitude`, and count those that were too large."""
    testbed = testbed_of(link)
    for output in outputs:
        testbed.counters["limited_samples"] += bound(output[:count], testbed.radio.amplitude)
