"""What the blocks that transmit share."""

from collections.abc import Sequence
from typing import Any

from risce._arrays import Array
from risce.beamforming.amplitude import bound
from risce.blocks.base import SAMPLE_BUFFER, Block, sample_ports, write_rows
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


class Limiter(Block):
    """Passes each stream on, with `full_scale` brought to `radio.amplitude`."""

    def __init__(self, link: Link, streams: int, full_scale: float = 1.0) -> None:
        super().__init__("risce limiter", link, sample_ports(streams), sample_ports(streams))
        self._back_off = 1 / full_scale
        self.buffer_at_least(SAMPLE_BUFFER)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(outputs[0]), *map(len, inputs))
        write_rows(outputs, [self._back_off * samples[:count] for samples in inputs])
        limit(self.link, outputs, count)
        self.consume_each(count)
        return count


def limit(link: Link, outputs: Sequence[Array], count: int) -> None:
    """Scale the first `count` samples of each output to `radio.amplitude`, and count those that were too large."""
    testbed = testbed_of(link)
    for output in outputs:
        testbed.counters["limited_samples"] += bound(output[:count], testbed.radio.amplitude)
