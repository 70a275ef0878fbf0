"""The User Source block."""

from typing import Any

from risce.blocks.open_radio import open_radio
from risce.link import Link


def user_source(link: Link) -> Any:
    """The users' receiver: their radio's source block, with one output for each of `radio.users`."""
    return open_radio(link, "user_receive")
