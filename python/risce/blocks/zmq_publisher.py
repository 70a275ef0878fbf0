"""The block that sends reports out over ZeroMQ."""

from typing import Any

import pmt

from risce._errors import RisceError
from risce.blocks.base import Block, checked_link
from risce.blocks.failures import guarded
from risce.blocks.pmts import from_pmt
from risce.link import Link
from risce.network.publisher import Publisher


class zmq_publisher(Block):
    """Publishes by topic what reaches its `reports` port from the link monitor or the receiver.

    endpoint: where to listen. Left out: the link's `zmq.publish`.
    """

    def __init__(self, link: Link, endpoint: str | int | None = None) -> None:
        self._endpoint = checked_link(link).settings.zmq.endpoint("publish", endpoint)
        # A block without streams cannot end its flowgraph, so try the endpoint while an error still can.
        self._publisher = Publisher(link, self._endpoint)
        self._publisher.close()
        super().__init__("risce zmq publisher", link, None, None)
        self.add_input("reports", self.on_report)

    def on_start(self) -> None:
        self._publisher = Publisher(self.link, self._endpoint)

    def on_stop(self) -> None:
        self._publisher.close()

    @guarded
    def on_report(self, message: Any) -> None:
        if not (pmt.is_tuple(message) and pmt.length(message) and pmt.is_u8vector(pmt.tuple_ref(message, 0))):
            raise RisceError("this is not a report; connect the `reports` port of the link monitor or the receiver")
        topic = bytes(from_pmt(pmt.tuple_ref(message, 0))).decode()
        if self._publisher.wants(topic):
            self._publisher.send(from_pmt(message))
