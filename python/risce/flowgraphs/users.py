"""The users' side of a flowgraph on radios."""

from typing import Any

from risce.blocks.pilot_source import pilot_source
from risce.blocks.user_radio import user_radio
from risce.flowgraphs.base import Flowgraph
from risce.radios.setup import sending_users


def add_users(flowgraph: Flowgraph) -> Any:
    """Send the pilots of this host's users. Returns their `user_radio`."""
    link = flowgraph.link
    users = sending_users(link)
    pilots = pilot_source(link, users=users)
    radio = user_radio(link)
    for port in range(len(users)):
        flowgraph.connect((pilots, port), (radio, port))
    return radio
