"""The virtual radio, behind the interface that all radios have."""

from contextlib import ExitStack
from typing import Any

from risce._arrays import Array
from risce.blocks.virtual.burst_sink import VirtualBurstSink
from risce.blocks.virtual.source import VirtualSource
from risce.blocks.virtual.user_sink import VirtualUserSink
from risce.blocks.virtual.user_source import VirtualUserSource
from risce.blocks.virtual.values import TimeSpec
from risce.link import Link
from risce.radios.base import BURST_TAG, Capabilities, Radio, stepped_driver
from risce.radios.setup import Setup, radio_settings, sending_users
from risce.radios.usrp_setup import configure, tune
from risce.radios.virtual_usrp import BANK, QUEUE_DEPTH, Usrp
from risce.surfaces import OpenSourceRisEmulator, Surface, Wiring, open_surface
from risce.surfaces.gpio import gpio_bank, gpio_wiring
from risce.surfaces.gpio_emulator import PinSurface

# Unlike a device, the emulated surface stands still whenever this process does, as in a long garbage collection.
_STAND_IN_SECONDS = 30.0


class VirtualRadio(Radio):
    """Both ends of the link and the air between them. Its blocks take the calls that set up a USRP."""

    def __init__(self, link: Link, args: str) -> None:
        super().__init__(link, args)
        self._settings = radio_settings(link)
        self.usrp = Usrp(link, self._settings.amplitude, args)
        if gpio_bank(link):
            gpio_wiring(link, self._settings)
            self.usrp.on_pins = PinSurface(link, self._settings, self.usrp.latch)

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(has_clock=True, timed_commands=QUEUE_DEPTH, gpio_banks=(BANK,), is_simulated=True)

    def open(self, setup: Setup) -> Any:
        block = self._construct(setup.kind)
        configure(block, setup, self.link.sample_rate, self._settings.time_source, TimeSpec)
        return block

    def _construct(self, kind: str) -> Any:
        if kind == "users":
            return VirtualUserSink(self.link, self.usrp, sending_users(self.link))
        if kind == "user_receive":
            return VirtualUserSource(self.link, self.usrp, sending_users(self.link))
        if kind == "downlink":
            return VirtualBurstSink(self.link, self.usrp, BURST_TAG)
        return VirtualSource(self.link, self.usrp)

    def tune(self, block: Any, setup: Setup) -> None:
        tune(block, setup, TimeSpec)

    def host_seconds(self) -> float:
        return self.usrp.now / self.link.sample_rate

    def open_surface(self, resources: ExitStack) -> Surface:
        """This radio cannot hear a real surface, so it gets a stand-in."""
        settings = self.link.settings.surface
        driver = stepped_driver(self.link)
        wiring = Wiring(settings)

        def latch(states: Array) -> None:
            coefficients = wiring.from_device(states)
            with self.usrp.changed:
                self.usrp.latch(coefficients)

        if driver.partition(":")[0].strip().lower() == "opensourceris":
            port = resources.enter_context(OpenSourceRisEmulator(on_latch=latch)).port
            return resources.enter_context(open_surface(f"opensourceris:{port}", settings, timeout=_STAND_IN_SECONDS))
        return resources.enter_context(open_surface("simulated", settings, on_latch=latch))
