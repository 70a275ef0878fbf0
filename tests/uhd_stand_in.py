"""Stands in for gr-uhd's two blocks, as each USRP behaves by the source of UHD 4.3 and gr-uhd 3.10.

The samples come from the virtual radio. Each difference names the file that it is read from.
"""

import math
import threading
import time
from dataclasses import dataclass, replace

from gnuradio import uhd
from risce.blocks.virtual.burst_sink import VirtualBurstSink
from risce.blocks.virtual.radio import VirtualRadio
from risce.blocks.virtual.source import VirtualSource
from risce.blocks.virtual.user_sink import VirtualUserSink
from risce.radios.usrp import UhdRadio

LAST_PACKET_SECONDS = 0.05


@dataclass(frozen=True)
class Profile:
    mboard_id: str
    waiting: int  # b200_radio_ctrl_core.cpp; noc_shell_radio.v
    radio_banks: tuple  # each radio block's `get_gpio_banks`
    rx_ports: tuple = ("TX/RX", "RX2")
    tx_ports: tuple = ("TX/RX",)
    aliases: tuple = ()
    source_reports: bool = True  # usrp_source_impl.cc registers `async_msgs` from 3.10.5.1 on
    uhd_version: str = "4.3.0.0"


X310 = Profile("X310", 100, ("FP0", "RX", "TX"), ("TX/RX", "RX2", "CAL"), ("TX/RX", "CAL"))
PROFILES = {
    "B210": Profile("B210", 2, ()),
    "X310": X310,
    "N310": Profile("n310", 100, ("FP0",), ("TX/RX", "RX2", "CAL", "LOCAL")),
    "X410": Profile(
        "x410",
        100,
        ("GPIO",),
        ("TX/RX0", "RX1", "CAL_LOOPBACK", "TERMINATION"),
        ("TX/RX0", "CAL_LOOPBACK"),
        ("TX/RX", "RX2"),  # zbx_constants.hpp
    ),
    "gr-uhd 3.10.1": replace(X310, source_reports=False, uhd_version="4.1.0.5"),
}


class Device:
    """What the blocks that name one USRP share. It is also the `multi_usrp` that `get_device` gives."""

    def __init__(self, profile, usrp):
        self.profile = profile
        self.usrp = usrp
        self.is_b210 = profile.mboard_id == "B210"
        self.streamers = {}
        self.master_clock = None
        self.is_mimo = False
        self.follows_pps = False
        self.time_jumps = 0
        self.time_is_set_until = 0.0
        self.longest_lead = 0.0
        self.has_python_api = True
        self.pin_sources = {"GPIO0": ["USER_APP"] * 12, "GPIO1": ["USER_APP"] * 12}  # x4xx_dio.v
        self.streamer_error = None

    def make_streamer(self, direction, channels):
        if self.streamer_error:
            raise RuntimeError(self.streamer_error)
        self.streamers[direction] = channels
        if not self.is_b210:
            return
        if sum(self.streamers.values()) == 3:  # b200_impl.cpp, update_enables
            raise RuntimeError("RuntimeError: b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")
        if channels == 2 and not self.is_mimo:
            self.is_mimo = True
            if self.master_clock is None:  # b200_io_impl.cpp, set_auto_tick_rate
                self.usrp.epoch += self.usrp.seconds
                self.time_jumps += 1
            if self.follows_pps:  # b200_impl.cpp, sync_times, waits for a pulse and sets the next
                self.time_is_set_until = time.monotonic() + 1
                self.usrp.epoch += math.ceil(self.usrp.seconds + 1e-9) - self.usrp.seconds

    def banks(self):
        if self.is_b210:
            return ["FP0", "RXA", "TXA"]  # multi_usrp.cpp
        return [bank + slot for slot in "AB" for bank in self.profile.radio_banks]  # multi_usrp_rfnoc.cpp

    def pins_behind(self, bank):
        """The connector's pins that a write to `bank` reaches."""
        known = self.banks() if self.is_b210 else self.profile.radio_banks
        if not bank.startswith(tuple(known)):
            raise RuntimeError(f"RuntimeError: Could not match GPIO bank {bank}")
        assert not bank.startswith(("RX", "TX")), "a daughterboard's control lines were driven"
        if self.profile.mboard_id != "x410":
            return 0 if bank.endswith("B") else 0xFFF
        radio = "DB1_RF" if bank.endswith("B") else "DB0_RF"
        sources = self.pin_sources["GPIO0"] + self.pin_sources["GPIO1"]
        return sum(1 << pin for pin, source in enumerate(sources) if source.startswith(radio))

    def get_gpio_src(self, bank, mboard):
        return self.pin_sources[bank]

    def set_gpio_src(self, bank, sources, mboard):
        assert len(sources) == 12
        self.pin_sources[bank] = sources


class UsrpBlock:
    """What gr-uhd's source and sink do otherwise than the virtual radio's."""

    def __init__(self, device, channels, *arguments):
        self.device = device
        self.channels = channels
        self.has_streamer = False
        super().__init__(*arguments)

    def add_output(self, port):
        is_missing = port == "downlink" or (isinstance(self, Source) and not self.device.profile.source_reports)
        if not is_missing:
            super().add_output(port)

    def publish(self, port, value):
        if port in self._readers:
            super().publish(port, value)

    def start(self):
        is_direct = threading.current_thread() is threading.main_thread()
        if not self.has_streamer:
            try:
                self.device.make_streamer("tx" if self._transmits else "rx", self.channels)
            except RuntimeError:
                assert is_direct, "this would freeze the scheduler"  # tpb_thread_body.cc
                raise
            self.has_streamer = True
        if not is_direct and time.monotonic() < self.device.time_is_set_until:
            self.device.time_jumps += 1
        return is_direct or super().start()

    def stop(self):
        return threading.current_thread() is threading.main_thread() or super().stop()

    def get_usrp_info(self, chan=0):
        return {"mboard_id": self.device.profile.mboard_id}

    def get_device(self):
        if not self.device.has_python_api:
            raise TypeError("Unable to convert function return value to a Python type!")
        return self.device

    def get_gpio_banks(self, mboard):
        return self.device.banks()

    def set_clock_rate(self, rate, mboard=0):
        assert self.device.is_b210 and rate <= 61.44e6 / self.channels
        self.device.master_clock = rate

    def set_time_unknown_pps(self, time_spec):
        super().set_time_unknown_pps(time_spec)
        self.device.follows_pps = True

    def get_antennas(self, chan=0):
        profile = self.device.profile
        return list(profile.tx_ports if self._transmits else profile.rx_ports)

    def set_antenna(self, ant, chan=0):
        if ant not in (*self.get_antennas(chan), *self.device.profile.aliases):
            raise RuntimeError(f"ValueError: Invalid antenna: {ant}")

    def set_min_output_buffer(self, port, items):
        """Small buffers keep the virtual clock near the host."""

    def _write_gpio(self, bank, attribute, value, mask):
        if self._command_time is not None:
            self.device.longest_lead = max(self.device.longest_lead, self._command_time - self.usrp.seconds)
        super()._write_gpio("FP0", attribute, value, mask & self.device.pins_behind(bank))


class Source(UsrpBlock, VirtualSource):
    """`stop` flushes only what has arrived, and `start` tags only the first packet (usrp_source_impl.cc)."""

    is_streaming = False
    leftover = None
    stopped_at = 0.0

    def start(self):
        self.is_streaming = True
        return super().start()

    def stop(self):
        assert self.has_streamer, "gr-uhd would follow a null pointer"
        if self.is_streaming:
            self.is_streaming = False
            self.leftover = self.usrp.seconds - 0.1  # The next stream begins 0.1 s ahead.
            self.stopped_at = time.monotonic()
        elif time.monotonic() > self.stopped_at + LAST_PACKET_SECONDS:
            self.leftover = None
        return super().stop()

    def _stamp(self, position):
        if self.leftover is not None:
            position = self.usrp.position_at(max(self.leftover, 0))
            self.leftover = None
        super()._stamp(position)


class UserSink(UsrpBlock, VirtualUserSink):
    pass


class BurstSink(UsrpBlock, VirtualBurstSink):
    pass


def install(monkeypatch, link, profile):
    """Put the stand-in in gr-uhd's place. Returns the base station's device; any other `args` get one like it."""
    usrp = VirtualRadio(link, "virtual").usrp
    usrp.queue_depth = profile.waiting
    usrp.epoch = 0.0
    base_station = Device(profile, usrp)

    def device(args):
        return base_station if args == link.settings.radio.args else Device(profile, usrp)

    def source(args, streams):
        return Source(device(args), len(streams.channels), link, usrp)

    def sink(args, streams, length_tag):
        count = len(streams.channels)
        if length_tag:
            return BurstSink(device(args), count, link, usrp, length_tag)
        return UserSink(device(args), count, link, usrp, link.settings.radio.users or range(count))

    monkeypatch.setattr(uhd, "usrp_source", source)
    monkeypatch.setattr(uhd, "usrp_sink", sink)
    monkeypatch.setattr(uhd, "get_version_string", lambda: profile.uhd_version)
    # The virtual clock waits for a busy computer, so the host's must too.
    monkeypatch.setattr(UhdRadio, "host_seconds", lambda radio: usrp.now / link.sample_rate)
    return base_station
