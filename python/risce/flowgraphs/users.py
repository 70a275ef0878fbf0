"""The users' side of a flowgraph on radios."""

from collections.abc import Mapping
from typing import Any

from risce.blocks.pilot_source import pilot_source
from risce.blocks.user_radio import user_radio
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.data import add_modem_receivers
from risce.modem.deliveries import Deliveries
from risce.radios.setup import sending_users
from risce.reporting.lines import plain_fields


def add_users(flowgraph: Flowgraph) -> Any:
    """Send the pilots of this host's users. Returns their `user_radio`."""
    link = flowgraph.link
    users = sending_users(link)
    pilots = pilot_source(link, users=users)
    radio = user_radio(link)
    for port in range(len(users)):
        flowgraph.connect((pilots, port), (radio, port))
    return radio


def add_lone_receivers(flowgraph: Flowgraph, antennas: Mapping[int, Any]) -> None:
    """Receive at the users' `antennas`, far from the base station. The status then has their figures as "downlink"."""
    deliveries = Deliveries(flowgraph.link.users)
    add_modem_receivers(flowgraph, antennas)
    for receiver in flowgraph.modem_receivers.values():
        receiver.listeners.append(lambda report, packets, points: deliveries.add(report, points))
    if antennas:
        flowgraph.reporter.status_sources.append(lambda: {"downlink": plain_fields(deliveries.figures())})
