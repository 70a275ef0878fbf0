"""What the radio blocks that were given the same link share."""

import time
from collections import Counter
from contextlib import ExitStack
from typing import Any

from risce._errors import RisceError
from risce.link import Link
from risce.radios.setup import radio_settings
from risce.radios.virtual_usrp import Usrp, is_virtual
from risce.surfaces import OpenSourceRisEmulator, Surface, Wiring, open_surface
from risce.surfaces.gpio import gpio_bank, gpio_wiring
from risce.surfaces.gpio_emulator import PinSurface

COUNTERS = "overflows", "late_commands", "underruns", "late_bursts", "limited_samples", "retries", "restarts"
_WARNINGS = {
    "late_commands": "GPIO commands were late, and their frames dropped; lengthen the slots and radio.latency, "
    "or free the host",
    "underruns": "the transmitter ran out of samples, which moves the users' phases; lower sample_rate "
    "or free the host",
}


class Testbed:
    """One flowgraph's radios and surface: their counters, the receiving block, and the virtual radio if it is used."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.radio = radio_settings(link)
        self.source: Any = None
        """The base station's source block, once there is one."""
        self.counters = Counter(dict.fromkeys(COUNTERS, 0))
        self.virtual: Usrp | None = None
        if is_virtual(args := self.radio.args or self.radio.user_args or ""):
            self.virtual = Usrp(link, self.radio.amplitude, args)
            if gpio_bank(link):
                gpio_wiring(link, self.radio)
                self.virtual.on_pins = PinSurface(link, self.radio, self.virtual.latch)

    def status(self) -> dict[str, Any]:
        """The "counters", and the "warnings" that follow from them."""
        counters = dict(self.counters)
        return {"counters": counters, "warnings": [text for name, text in _WARNINGS.items() if counters[name]]}

    def host_seconds(self) -> float:
        return self.virtual.now / self.link.sample_rate if self.virtual else time.monotonic()

    def open_surface(self, resources: ExitStack) -> Surface:
        """The link's surface. A virtual radio cannot hear a real one, so it gets a stand-in."""
        settings = self.link.settings.surface
        usrp = self.virtual
        if not settings.driver:
            raise RisceError("nothing says which surface to step; set driver under [surface]")
        if usrp is None:
            return resources.enter_context(open_surface(settings.driver, settings))
        wiring = Wiring(settings)

        def latch(states: Any) -> None:
            coefficients = wiring.from_device(states)
            with usrp.changed:
                usrp.latch(coefficients)

        if settings.driver.partition(":")[0].strip().lower() == "opensourceris":
            port = resources.enter_context(OpenSourceRisEmulator(on_latch=latch)).port
            return resources.enter_context(open_surface(f"opensourceris:{port}", settings))
        return resources.enter_context(open_surface("simulated", settings, on_latch=latch))


def testbed_of(link: Link) -> Testbed:
    """Companion builds blocks in any order, and hands each only the link. So the link carries the testbed."""
    if link._testbed is None:
        link._testbed = Testbed(link)
    return link._testbed


def testbed_status(link: Link) -> dict[str, Any]:
    return {} if link._testbed is None else link._testbed.status()
