"""The Radio Source block."""

from typing import Any

from risce.blocks.open_radio import open_radio
from risce.link import Link
from risce.radios.testbed import testbed_of


def radio_source(link: Link) -> Any:
    """The base station's receiver: its radio's source block with K channels, set up from [radio]."""
    source = open_radio(link, "receive")
    testbed_of(link).source = source
    return source
