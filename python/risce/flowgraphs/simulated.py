"""The simulated link, with its loop closed."""

from typing import Any

from risce.blocks.channel_emulator import channel_emulator
from risce.blocks.downlink_emulator import downlink_emulator
from risce.blocks.receiver import receiver
from risce.blocks.sinr_meter import sinr_meter
from risce.blocks.symbol_source import symbol_source
from risce.blocks.transmitter import transmitter
from risce.flowgraphs.base import Flowgraph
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
        base_station = receiver(link, frames=frames, precode=True)
        super().__init__("simulated link", link, lock_step=True, real_time=real_time)
        self.add_receiver(base_station, self.antennas)
        self.msg_connect(base_station, "pattern", self.transmitter, "pattern")
        self._add_downlink()
        self.reporter.status_sources.append(self._settings)

    def _add_downlink(self) -> None:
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
