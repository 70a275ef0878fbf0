"""The link on USRPs, real or virtual."""

import time
from functools import partial
from typing import Any

import numpy as np

from gnuradio import blocks
from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.gpio_surface import gpio_surface
from risce.blocks.pilot_source import pilot_source
from risce.blocks.senders import EventCounter, downlink_radio, user_radio
from risce.blocks.stepped import stepped_receiver
from risce.blocks.wrappers import receiver
from risce.files.calibration import read_calibration
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.sounding import link_sounding, sound
from risce.link import Link
from risce.radios.testbed import release_rig, rig_of
from risce.radios.usrp import open_radio, radio_setup, radio_source, sending_users
from risce.settings.radio import AT_START
from risce.simulation.downlink import qpsk
from risce.surfaces import Wiring
from risce.surfaces.gpio import gpio_bank, gpio_wiring

_SILENT_SECONDS = 10.0
_SYMBOLS = 4096
_OPEN_LOOP = "the hold slots carry the reference pattern; the optimised one needs {}"
_UNCALIBRATED = "the downlink is not calibrated, so its beams point anywhere; set radio.calibration"


class RadioLink(Flowgraph):
    def __init__(self, link: Link, frames: int) -> None:
        super().__init__("radio link", link)
        self.rig = rig_of(link)
        self.resources.callback(release_rig, link)
        self._warnings: list[str] = []
        self._moved: tuple[int, float] | None = None
        role = self.rig.radio.role
        self._check()
        # Opening one block may disturb another on the same radio, so calibration comes after all of them.
        if role != "base_station":
            self._add_users()
        if role == "users":
            self.frames = frames
            self.reporter.status_sources.append(self._users_status)
        else:
            self._add_base_station(frames)
        self.reporter.status_sources += [lambda: {"warnings": self._warnings}, self.rig.status]

    def _check(self) -> None:
        """All that can be refused without opening a radio."""
        link = self.link
        radio = self.rig.radio
        driver = self.link.settings.surface.driver
        if radio.role != "base_station":
            users = radio_setup(link, "users")
        if radio.role == "users":
            return
        radio_setup(link, "receive")
        if radio.downlink_samples or radio.calibration == AT_START:
            own = radio_setup(link, "downlink")
            if radio.role == "both" and not self.rig.virtual and own.args == users.args:
                raise RisceError("the users and the downlink cannot send from one radio; give radio.user_args")
        if radio.calibration == AT_START:
            link_sounding(link)
        elif radio.calibration:
            read_calibration(radio.calibration, link)
        elif radio.downlink_samples and link.antennas > 1:
            self._warnings.append(_UNCALIBRATED)
        if gpio_bank(link):
            if not gpio_wiring(link, radio).steers:
                self._warnings.append(_OPEN_LOOP.format("radio.gpio_data"))
        elif driver:
            Wiring(link.settings.surface)
        elif radio.downlink_samples or not link.settings.training.sync_slots:
            raise RisceError("a downlink, or a frame without sync slots, needs a driver under [surface]; set one")
        else:
            self._warnings.append(_OPEN_LOOP.format("a driver under [surface]"))

    def _add_users(self) -> None:
        users = sending_users(self.link)
        self._pilots = pilot_source(self.link, users=users)
        self._users = user_radio(self.link)
        for port in range(len(users)):
            self.connect((self._pilots, port), (self._users, port))

    def _add_base_station(self, frames: int) -> None:
        link = self.link
        radio = self.rig.radio
        source = radio_source(link)
        sink = open_radio(link, "downlink") if radio.downlink_samples or radio.calibration == AT_START else None
        self.calibration: Array | None = None
        if radio.calibration == AT_START:
            self.calibration = sound(link, source, sink).ratios
        elif radio.calibration:
            self.calibration = read_calibration(radio.calibration, link)
        antennas = [(source, port) for port in range(link.antennas)]
        is_stepped = bool(link.settings.surface.driver) and not gpio_bank(link)
        pauses: Any = (stepped_receiver if is_stepped else receiver)(link, frames=frames, calibration=self.calibration)
        base_station = pauses
        if gpio_bank(link):
            pauses = self._gpio = gpio_surface(link)
            for port, antenna in enumerate(antennas):
                self.connect(antenna, (self._gpio, port))
            antennas = [(self._gpio, port) for port in range(link.antennas)]
            self.msg_connect(self._gpio, "command", source, "command")
            self.msg_connect(base_station, "pattern", self._gpio, "pattern")
        elif not is_stepped:
            # The other two count overflows from time stamps, which come sooner than these reports.
            self._events = EventCounter(self.rig.counters)
            self.msg_connect(source, "async_msgs", self._events, "async_msgs")
        self.add_receiver(base_station, antennas)
        if radio.downlink_samples:
            self._add_downlink(pauses, sink)

    def _add_downlink(self, pauses: Any, sink: Any) -> None:
        link = self.link
        self._downlink = downlink_radio(link, calibration=self.calibration, sink=sink)
        symbols = qpsk(np.random.default_rng([link.settings.training.seed, 1]), link.users, _SYMBOLS)
        self._symbols = [blocks.vector_source_c(row, True) for row in symbols]
        for user, block in enumerate(self._symbols):
            self.connect(block, (self._downlink, user))
        self.msg_connect(pauses, "pause", self._downlink, "pause")
        self.msg_connect(self._downlink, "downlink", self.receiver, "downlink")
        self.controls["precoder"] = partial(_set_both, self.controls["precoder"], self._downlink.set_precoder)

    def _samples(self) -> int:
        """Those that the radio has given, or else taken."""
        return int(self.rig.source.nitems_written(0) if self.antennas else self._users.sink.nitems_read(0))

    def poll(self) -> bool:
        # An error ends a gr-uhd block's thread with only a line in the log.
        samples = self._samples()
        now = time.monotonic()
        if self._moved is None or samples != self._moved[0]:
            self._moved = samples, now
        elif now - self._moved[1] > _SILENT_SECONDS and not self.rig.virtual:
            raise RisceError(
                f"the radio has moved no samples for {_SILENT_SECONDS:g} s; check its cable, and UHD's messages above"
            )
        return super().poll()

    def is_complete(self) -> bool:
        if self.antennas:
            return super().is_complete()
        return self._moved is not None and 0 < self.frames * self.link.frame_length <= self._moved[0]

    def _users_status(self) -> dict[str, Any]:
        samples = self._moved[0] if self._moved else 0
        sending = {"users": sending_users(self.link), "seconds": round(samples / self.link.sample_rate, 1)}
        return {"locked": True, "advice": None, "sending": sending}


def _set_both(first: Any, second: Any, value: Any) -> None:
    first(value)
    second(value)


def radio_flowgraph(link: Link, frames: int = 0) -> RadioLink:
    """Open the radios of the link's [radio] table, for its role."""
    try:
        return RadioLink(link, frames)
    except BaseException:
        release_rig(link)
        raise
