"""What the radio blocks that were given the same link share."""

import time
from collections import Counter
from contextlib import ExitStack
from typing import Any

from risce._errors import RisceError
from risce.blocks.base import checked_link
from risce.link import Link
from risce.radios.virtual_usrp import Usrp, is_virtual
from risce.settings.radio import RadioSettings
from risce.surfaces import OpenSourceRisEmulator, Surface, Wiring, open_surface
from risce.surfaces.gpio import gpio_bank, gpio_wiring
from risce.surfaces.gpio_emulator import PinSurface

COUNTERS = "overflows", "late_commands", "underruns", "late_bursts", "limited_samples", "retries", "restarts"
_LATE = "GPIO commands were late, and their frames dropped; lengthen the slots and radio.latency, or free the host"
_UNDERRUN = "the transmitter ran out of samples, which moves the users' phases; lower sample_rate or free the host"
# By identity, since Companion builds blocks in any order and can hand each only the link.
_rigs: dict[int, "Rig"] = {}


class Rig:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.radio = link.settings.radio or RadioSettings()
        self.source: Any = None
        """The base station's source block, once there is one."""
        self.counters = Counter(dict.fromkeys(COUNTERS, 0))
        self.virtual: Usrp | None = None
        if self.radio.user_args and self.radio.args and is_virtual(self.radio.user_args) != is_virtual(self.radio.args):
            raise RisceError("a real radio and a virtual one cannot hear each other; change radio.user_args or args")
        if is_virtual(args := self.radio.args or self.radio.user_args or ""):
            self.virtual = Usrp(link, self.radio.amplitude, args)
            if gpio_bank(link):
                gpio_wiring(link, self.radio)
                self.virtual.on_pins = PinSurface(link, self.radio, self.virtual.bench.latch)
            elif not link.settings.surface.driver:
                self.virtual.bench.run_free()

    def status(self) -> dict[str, Any]:
        """The "counters", and the "warnings" that follow from them."""
        counters = dict(self.counters)
        warnings = [_LATE] * bool(counters["late_commands"]) + [_UNDERRUN] * bool(counters["underruns"])
        return {"counters": counters, "warnings": warnings}

    def host_seconds(self) -> float:
        return self.virtual.bench.now / self.link.sample_rate if self.virtual else time.monotonic()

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
                usrp.bench.latch(coefficients)

        if settings.driver.partition(":")[0].strip().lower() == "opensourceris":
            port = resources.enter_context(OpenSourceRisEmulator(on_latch=latch)).port
            return resources.enter_context(open_surface(f"opensourceris:{port}", settings))
        return resources.enter_context(open_surface("simulated", settings, on_latch=latch))


def rig_of(link: Link) -> Rig:
    if id(checked_link(link)) not in _rigs:
        _rigs[id(link)] = Rig(link)
    return _rigs[id(link)]


def all_rigs() -> list[Rig]:
    return list(_rigs.values())


def release_rig(link: Link) -> None:
    _rigs.pop(id(link), None)
