"""The Radio Source block."""

from typing import Any

from risce._errors import RisceError
from risce.blocks.base import checked_link
from risce.blocks.open_radio import open_radio
from risce.link import Link
from risce.radios.testbed import testbed_of
from risce.surfaces.gpio import gpio_bank


def radio_source(link: Link) -> Any:
    """The base station's receiver: its radio's source block with K channels, set up from [radio]."""
    bank = gpio_bank(checked_link(link))
    source = open_radio(link, "receive")
    # gr-uhd's thread would die of a wrong bank, with only a line in the log.
    if bank and bank not in (banks := source.get_gpio_banks(0)):
        raise RisceError(f"the radio has no GPIO bank {bank}; in surface.driver, choose from {', '.join(banks)}")
    testbed_of(link).source = source
    return source
