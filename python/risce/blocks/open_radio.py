"""Making a radio's block. A real radio and the virtual one differ only in `_construct`."""

from typing import Any

from gnuradio import uhd
from risce.blocks.base import (
    SAMPLE_BUFFER,
    checked_link,
)
from risce.blocks.pmts import (
    BURST_TAG,
)
from risce.blocks.virtual.burst_sink import VirtualBurstSink
from risce.blocks.virtual.source import VirtualSource
from risce.blocks.virtual.user_sink import VirtualUserSink
from risce.link import Link
from risce.radios.setup import Setup, radio_setup, sending_users
from risce.radios.testbed import Testbed, testbed_of
from risce.radios.usrp import configure, explained


def open_radio(link: Link, kind: str) -> Any:
    """The link's "receive", "downlink" or "users" radio, set up and tuned."""
    setup = radio_setup(checked_link(link), kind)
    testbed = testbed_of(link)
    with explained(setup):
        block = _construct(testbed, setup)
    configure(block, setup, link.sample_rate, testbed.radio.time_source)
    return block


def _construct(testbed: Testbed, setup: Setup) -> Any:
    link = testbed.link
    if testbed.virtual:
        if setup.kind == "users":
            return VirtualUserSink(link, testbed.virtual, sending_users(link))
        if setup.kind == "downlink":
            return VirtualBurstSink(link, testbed.virtual, BURST_TAG)
        return VirtualSource(link, testbed.virtual)
    streams = uhd.stream_args_t(cpu_format="fc32", channels=setup.channels)
    if setup.kind != "receive":
        return uhd.usrp_sink(setup.args, streams, BURST_TAG if setup.kind == "downlink" else "")
    source = uhd.usrp_source(setup.args, streams)
    for port in range(len(setup.channels)):
        source.set_min_output_buffer(port, SAMPLE_BUFFER)
    return source
