"""The modem's two ends, in a flowgraph that holds the base station and perhaps the users."""

from collections.abc import Mapping
from typing import Any

from risce.blocks.modem_receiver import modem_receiver
from risce.flowgraphs.base import Flowgraph


def connect_modem(flowgraph: Flowgraph, modem: Any, pauses: Any) -> None:
    """Join a `modem_transmitter` or `modem_radio` to the receiver, and to the block that tells of pauses."""
    flowgraph.msg_connect(pauses, "pause", modem, "pause")
    for port in ("waiting", "downlink"):
        flowgraph.msg_connect(modem, port, flowgraph.receiver, port)
    flowgraph.follow_precoder(modem.set_precoder)


def add_modem_receivers(flowgraph: Flowgraph, antennas: Mapping[int, Any], modem: Any = None) -> None:
    """Give each user's port in `antennas` a receiver, which reports to `modem` if the base station is here."""
    for user, antenna in antennas.items():
        receiver = modem_receiver(flowgraph.link, user)
        flowgraph.modem_receivers[user] = receiver
        flowgraph.connect(antenna, receiver)
        if modem is not None:
            flowgraph.msg_connect(receiver, "report", modem, "feedback")
