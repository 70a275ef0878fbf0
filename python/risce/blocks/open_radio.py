"""Making a radio's block."""

from typing import Any

import pmt

from risce.blocks.base import SAMPLE_BUFFER, checked_link
from risce.link import Link
from risce.radios.setup import RECEIVING_KINDS, radio_setup
from risce.radios.testbed import testbed_of


def open_radio(link: Link, kind: str) -> Any:
    """The link's radio block of this `Setup.kind`, set up and tuned."""
    testbed = testbed_of(checked_link(link))
    block = testbed.open(kind)
    # A radio that waits for the host cannot overflow, and chooses its own buffers.
    if kind in RECEIVING_KINDS and not testbed.radio_for(kind).capabilities.is_simulated:
        for port in range(len(radio_setup(link, kind).channels)):
            block.set_min_output_buffer(port, SAMPLE_BUFFER)
    return block


def has_output(block: Any, port: str) -> bool:
    """Whether a radio's block has this message port. That depends on the radio, and on GNU Radio's release."""
    ports = block.to_basic_block().message_ports_out()
    return any(pmt.symbol_to_string(pmt.vector_ref(ports, index)) == port for index in range(pmt.length(ports)))
