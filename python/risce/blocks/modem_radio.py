"""The Modem Radio block."""

from typing import Any

from numpy.typing import ArrayLike

from gnuradio import gr
from risce.blocks.downlink_radio import downlink_calibration
from risce.blocks.hierarchy import Hierarchy
from risce.blocks.modem_transmitter import modem_transmitter, packet_ports
from risce.blocks.open_radio import open_radio
from risce.blocks.radio_sender import Limiter, RadioSender
from risce.link import Link


class modem_radio(Hierarchy):
    """`modem_transmitter` in front of the base station's radio. It takes the arguments of `downlink_radio`."""

    def __init__(
        self, link: Link, precoder: str | None = None, calibration: ArrayLike | None = None, sink: Any = None
    ) -> None:
        self.transmitter = modem_transmitter(link, precoder, downlink_calibration(link, calibration))
        super().__init__("risce modem radio", [], [])
        limiter = Limiter(link, link.antennas)
        limiter.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        sender = RadioSender("risce modem sender", limiter, sink or open_radio(link, "downlink"))
        for antenna in range(link.antennas):
            self.connect((self.transmitter, antenna), (sender, antenna))
        for port in (*packet_ports(link), "pause", "feedback"):
            self.expose_input(port, self.transmitter)
        for port in ("waiting", "queues", "downlink"):
            self.expose_output(port, self.transmitter)

    def set_precoder(self, precoder: str) -> None:
        self.transmitter.set_precoder(precoder)
