"""The two ends of a link that ZeroMQ splits."""

from pathlib import Path

import zmq

from gnuradio import blocks, gr, zeromq
from risce._errors import RisceError
from risce._sockets import Access, listening
from risce.blocks.receiver import receiver
from risce.blocks.zmq_pattern_source import zmq_pattern_source
from risce.blocks.zmq_source import zmq_source
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.simulated import SimulatedRadio
from risce.link import Link

# The sink sends what waits in this buffer as one message, and large messages cost the receiver less.
_BUFFER_BYTES = 2**19
# What may wait for a receiver that has stalled: up to half a buffer each.
_QUEUED_MESSAGES = 200


class RemoteReceiver(Flowgraph):
    """The receiver, on samples from `zmq.samples`."""

    def __init__(self, link: Link, frames: int = 0) -> None:
        self.source = zmq_source(link)
        base_station = receiver(link, frames=frames)
        super().__init__("remote receiver", link)
        self.add_receiver(base_station, [(self.source, antenna) for antenna in range(link.antennas)])


class RemoteRadio(SimulatedRadio):
    """The simulated radio in real time: samples out of `zmq.samples`, and patterns in from `zmq.publish`."""

    def __init__(self, link: Link) -> None:
        super().__init__("remote radio", link, lock_step=False, real_time=True)
        self.patterns = zmq_pattern_source(link) if link.settings.zmq.publish else None
        if self.patterns:
            self.msg_connect(self.patterns, "pattern", self.transmitter, "pattern")
        vectors = blocks.streams_to_vector(gr.sizeof_gr_complex, link.antennas)
        vectors.set_min_output_buffer(0, _BUFFER_BYTES // (gr.sizeof_gr_complex * link.antennas))
        for index, antenna in enumerate(self.antennas):
            self.connect(antenna, (vectors, index))
        endpoint = link.settings.zmq.endpoint("samples", None)
        # The stock sink would delete whatever has an ipc endpoint's name, and its errors name no remedy.
        with listening(zmq.PUB, endpoint, Access(insecure=True), 0):
            pass
        try:
            sink = zeromq.pub_sink(gr.sizeof_gr_complex, link.antennas, endpoint, pass_tags=True, hwm=_QUEUED_MESSAGES)
        except RuntimeError as error:
            raise RisceError(f"cannot listen on {endpoint}: {error}; choose an IPv4 or ipc endpoint") from None
        self.endpoint: str = sink.last_endpoint()
        if endpoint.startswith("ipc://"):
            self.resources.callback(Path(endpoint.removeprefix("ipc://")).unlink, missing_ok=True)
        self.connect(vectors, sink)
