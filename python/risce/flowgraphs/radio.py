"""The link on radios."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np

from gnuradio import blocks
from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.downlink_radio import downlink_radio
from risce.blocks.event_counter import EventCounter
from risce.blocks.gpio_surface import gpio_surface
from risce.blocks.modem_radio import modem_radio
from risce.blocks.open_radio import has_output, open_radio
from risce.blocks.radio_source import radio_source
from risce.blocks.receiver import receiver
from risce.blocks.stepped_receiver import stepped_receiver
from risce.blocks.user_source import user_source
from risce.files.calibration import read_calibration
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.data import add_modem_receivers, connect_modem
from risce.flowgraphs.sounding import link_sounding, sound
from risce.flowgraphs.users import add_lone_receivers, add_users
from risce.link import Link
from risce.radios.needs import check_timed_bursts
from risce.radios.setup import sending_users
from risce.radios.testbed import testbed_of
from risce.settings.radio import AT_START
from risce.simulation.downlink import BURST, qpsk
from risce.surfaces import Wiring
from risce.surfaces.gpio import gpio_bank, gpio_wiring, has_stepped_surface

# Far longer than a radio takes to start streaming.
_SILENT_SECONDS = 10.0
_OPEN_LOOP = "the hold slots carry the reference pattern; the optimised one needs {}"
_UNCALIBRATED = "the downlink is not calibrated, so its beams point anywhere; set radio.calibration"


class RadioLink(Flowgraph):
    """Opens the radios of the link's [radio] table, for its role.

    before_opening: a base station's slow preparations, which wait until the link has passed its checks.
    """

    def __init__(self, link: Link, frames: int = 0, before_opening: Callable[[Link], None] | None = None) -> None:
        super().__init__("radio link", copy(link))  # The copy has a testbed of its own.
        self.testbed = testbed_of(self.link)
        self._warnings: list[str] = []
        self._samples_seen: int | None = None
        self._moved_at = 0.0
        self._gpio: gpio_surface | None = None
        role = self.testbed.radio.role
        self._check()
        if before_opening and role != "users":
            before_opening(link)
        self._radio = self.testbed.radio_for("users" if role == "users" else "receive")
        # Opening one block may disturb another on the same radio, so calibration comes after all of them.
        if role != "base_station":
            self._users = add_users(self)
        self._user_antennas = self._open_user_receivers()
        if role == "users":
            self.frames = frames
            add_lone_receivers(self, self._user_antennas)
            self.reporter.status_sources += [self._users_status, self.testbed.status]
        else:
            self._add_base_station(frames)
        self.reporter.status_sources.append(lambda: {"warnings": self._warnings})

    def _check(self) -> None:
        """All that can be refused without opening a radio."""
        role = self.testbed.radio.role
        if role != "base_station":
            self.testbed.setup("users")
        if role == "users":
            return
        self.testbed.setup("receive")
        self._check_downlink()
        self._check_surface()

    def _check_downlink(self) -> None:
        link = self.link
        radio = self.testbed.radio
        base_station = self.testbed.base_station
        if link.settings.downlink.test_traffic and not radio.downlink_samples:
            raise RisceError("frames leave no time for data; set radio.downlink_samples, to 16000 or so")
        if radio.calibration:
            check_timed_bursts(link, base_station)
        if radio.downlink_samples or radio.calibration == AT_START:
            self.testbed.setup("downlink")
            is_shared = radio.role == "both" and self.testbed.users is base_station
            if is_shared and not base_station.capabilities.is_simulated:
                raise RisceError("the users and the downlink cannot send from one radio; give radio.user_args")
        if radio.calibration == AT_START:
            link_sounding(link)
        elif radio.calibration:
            read_calibration(radio.calibration, link)
        elif radio.downlink_samples and link.antennas > 1:
            self._warnings.append(_UNCALIBRATED)

    def _check_surface(self) -> None:
        link = self.link
        radio = self.testbed.radio
        if gpio_bank(link):
            if not gpio_wiring(link, radio).steers:
                self._warnings.append(_OPEN_LOOP.format("radio.gpio_data"))
        elif has_stepped_surface(link):
            Wiring(link.settings.surface)
        elif radio.downlink_samples or not link.settings.training.sync_slots:
            raise RisceError("a downlink, or a frame without sync slots, needs a driver under [surface]; set one")
        else:
            self._warnings.append(_OPEN_LOOP.format("a driver under [surface]"))

    def _open_user_receivers(self) -> dict[int, Any]:
        """The antenna of each user who can receive the modem's bursts here."""
        link = self.link
        radio = self.testbed.radio
        users_are_here = radio.role != "base_station" or self._radio.capabilities.is_simulated
        may_get_data = radio.downlink_samples and (radio.role == "users" or _uses_modem(link))
        if not (users_are_here and may_get_data):
            return {}
        try:
            self.testbed.setup("user_receive")
        except RisceError as error:
            self._warnings.append(f"the users only send: {error}")
            return {}
        source = user_source(link)
        return {user: (source, port) for port, user in enumerate(sending_users(link))}

    def _add_base_station(self, frames: int) -> None:
        link = self.link
        radio = self.testbed.radio
        source = radio_source(link)
        sink = open_radio(link, "downlink") if radio.downlink_samples or radio.calibration == AT_START else None
        self.calibration: Array | None = None
        if radio.calibration == AT_START:
            self.calibration = sound(link, source, sink).ratios
        elif radio.calibration:
            self.calibration = read_calibration(radio.calibration, link)
        antennas = [(source, port) for port in range(link.antennas)]
        is_stepped = has_stepped_surface(link)
        base_station = (stepped_receiver if is_stepped else receiver)(link, frames=frames, calibration=self.calibration)
        announces_pauses: Any = base_station
        if gpio_bank(link):
            gpio = gpio_surface(link)
            self._gpio = gpio
            announces_pauses = gpio
            for port, antenna in enumerate(antennas):
                self.connect(antenna, (gpio, port))
            antennas = [(gpio, port) for port in range(link.antennas)]
            self.msg_connect(gpio, "command", source, "command")
            self.msg_connect(base_station, "pattern", gpio, "pattern")
        elif not is_stepped and has_output(source, "async_msgs"):
            # The other two count overflows from time stamps, which come sooner than these reports.
            self.msg_connect(source, "async_msgs", EventCounter(self.testbed.counters), "async_msgs")
        self.add_receiver(base_station, antennas)
        if radio.downlink_samples and _uses_modem(link):
            self._add_modem(announces_pauses, sink)
        elif radio.downlink_samples:
            self._add_probe(announces_pauses, sink)

    def _add_modem(self, pauses: Any, sink: Any) -> None:
        radio = modem_radio(self.link, calibration=self.calibration, sink=sink)
        self.modem = radio.transmitter
        connect_modem(self, radio, pauses)
        add_modem_receivers(self, self._user_antennas, radio)

    def _add_probe(self, pauses: Any, sink: Any) -> None:
        """QPSK on one carrier, which carries nothing."""
        link = self.link
        self._downlink = downlink_radio(link, calibration=self.calibration, sink=sink)
        symbols = qpsk(np.random.default_rng([link.settings.training.seed, 1]), link.users, BURST)
        self._symbols = [blocks.vector_source_c(row, True) for row in symbols]
        for user, block in enumerate(self._symbols):
            self.connect(block, (self._downlink, user))
        self.msg_connect(pauses, "pause", self._downlink, "pause")
        self.msg_connect(self._downlink, "downlink", self.receiver, "downlink")
        self.follow_precoder(self._downlink.set_precoder)

    @contextmanager
    def running(self) -> Iterator[None]:
        with super().running():
            yield
        if self._gpio is not None:
            self._gpio.hold_best(self.testbed.source)

    def _samples(self) -> int:
        """Those that the radio has given, or else taken."""
        return int(self.testbed.source.nitems_written(0) if self.antennas else self._users.sink.nitems_read(0))

    def poll(self) -> bool:
        # An error ends a radio block's thread with only a line in the log.
        samples = self._samples()
        now = time.monotonic()
        if samples != self._samples_seen:
            self._samples_seen = samples
            self._moved_at = now
        elif now - self._moved_at > _SILENT_SECONDS and not self._radio.capabilities.is_simulated:
            raise RisceError(
                f"the radio has moved no samples for {_SILENT_SECONDS:g} s; check its cable, and the messages above"
            )
        return super().poll()

    def is_complete(self) -> bool:
        if self.antennas:
            return super().is_complete()
        return 0 < self.frames * self.link.frame_length <= (self._samples_seen or 0)

    def _users_status(self) -> dict[str, Any]:
        samples = self._samples_seen or 0
        sending = {"users": sending_users(self.link), "seconds": round(samples / self.link.sample_rate, 1)}
        return {"locked": True, "advice": None, "sending": sending}


def _uses_modem(link: Link) -> bool:
    return link.settings.downlink.test_traffic or link.combs is not None
