"""The simulated link, with its loop closed."""

from typing import Any

from risce.blocks.channel_emulator import channel_emulator
from risce.blocks.downlink_air import downlink_air
from risce.blocks.downlink_emulator import downlink_emulator
from risce.blocks.modem_transmitter import modem_transmitter
from risce.blocks.receiver import receiver
from risce.blocks.sinr_meter import sinr_meter
from risce.blocks.symbol_source import symbol_source
from risce.blocks.transmitter import transmitter
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.data import add_modem_receivers, connect_modem
from risce.link import Link


class SimulatedRadio(Flowgraph):
    """Users, surface and air, up to the antennas."""

    def __init__(self, name: str, link: Link, lock_step: bool, real_time: bool) -> None:
        super().__init__(name, link)
        self.air = channel_emulator(link)
        self.transmitter = transmitter(link, lock_step=lock_step, real_time=real_time)
        for port in range(link.users + 1):
            self.connect((self.transmitter, port), (self.air, port))
        self.antennas = [(self.air, antenna) for antenna in range(link.antennas)]
        self.controls |= {"snr_db": self.air.set_snr_db, "paused": self.transmitter.set_paused}


class SimulatedLink(SimulatedRadio):
    """The simulated radio in lock step with a receiver, and the downlink back to the users."""

    def __init__(self, link: Link, frames: int = 0, real_time: bool = False) -> None:
        carries_data = link.settings.downlink.test_traffic
        base_station = receiver(link, frames=frames, precode=not carries_data)
        super().__init__("simulated link", link, lock_step=True, real_time=real_time)
        self.add_receiver(base_station, self.antennas)
        self.msg_connect(base_station, "pattern", self.transmitter, "pattern")
        if carries_data:
            self._add_modem()
        else:
            self._add_probe()
        self.reporter.status_sources.append(self._settings)

    def _add_modem(self) -> None:
        link = self.link
        self.modem = modem_transmitter(link)
        air = downlink_air(link)
        connect_modem(self, self.modem, self.transmitter)
        for antenna in range(link.antennas):
            self.connect((self.modem, antenna), (air, antenna))
        self.msg_connect(self.air, "channel", air, "channel")
        add_modem_receivers(self, {user: (air, user) for user in range(link.users)}, self.modem)

    def _add_probe(self) -> None:
        """Now and then, QPSK that measures each user's SINR and carries nothing."""
        link = self.link
        symbols = symbol_source(link)
        downlink = downlink_emulator(link)
        meter = sinr_meter(link)
        for user in range(link.users):
            self.connect((symbols, user), (self.receiver, link.antennas + user))
            self.connect((symbols, user), (meter, user))
            self.connect((downlink, user), (meter, link.users + user))
        for antenna in range(link.antennas):
            self.connect((self.receiver, antenna), (downlink, antenna))
        self.msg_connect(self.receiver, "weights", symbols, "weights")
        self.msg_connect(self.air, "truth", downlink, "truth")
        self.msg_connect(meter, "downlink", self.receiver, "downlink")

    def _settings(self) -> dict[str, Any]:
        paused = self.transmitter.scheduler.paused()
        return {"simulated_snr_db": self.air.snr_db(), "paused": paused} | ({"advice": "paused"} if paused else {})
