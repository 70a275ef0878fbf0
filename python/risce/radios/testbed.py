"""What the radio blocks that were given the same link share."""

import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from risce._errors import RisceError
from risce.link import Link
from risce.radios.base import Radio, open_link_surface
from risce.radios.kinds import is_simulated, make_radio
from risce.radios.needs import check_channels, check_gpio, check_open_gpio, check_timed_bursts
from risce.radios.setup import USERS_KINDS, Setup, radio_settings, radio_setup
from risce.surfaces import Surface

COUNTERS = "overflows", "late_commands", "underruns", "late_bursts", "limited_samples", "retries", "restarts"
_WARNINGS = {
    "late_commands": "GPIO commands were late, and their frames dropped; lengthen the slots and radio.latency, "
    "or free the host",
    "underruns": "the transmitter ran out of samples, which moves the users' phases; lower sample_rate "
    "or free the host",
}
# The virtual radio's clock waits for the users' samples, so injected losses cause no underrun.
_REHEARSED_WARNINGS = {
    "late_commands": "GPIO commands were late after the samples that faults.lose_samples takes from this simulation; "
    "set it to 0 to stop that",
}


class Testbed:
    """One flowgraph's radios and surface: their counters, and the receiving block."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.radio = radio_settings(link)
        self.source: Any = None
        """The base station's source block, once there is one."""
        self.counters = Counter(dict.fromkeys(COUNTERS, 0))
        self._channels: defaultdict[Radio, dict[str, int]] = defaultdict(dict)
        args = self.radio.args
        if args and self.radio.user_args and is_simulated(args) != is_simulated(self.radio.user_args):
            raise RisceError("a real radio and a virtual one cannot hear each other; change radio.user_args or args")

    @cached_property
    def base_station(self) -> Radio:
        return make_radio(self.link, self.radio.args or "", "args")

    @cached_property
    def users(self) -> Radio:
        """The base station's own, unless `user_args` names another. One simulation holds both ends."""
        args = self.radio.args or ""
        user_args = self.radio.user_args
        if not user_args or is_simulated(args) or (args and user_args.strip() == args.strip()):
            return self.base_station
        return make_radio(self.link, user_args, "user_args")

    def radio_for(self, kind: str) -> Radio:
        return self.users if kind in USERS_KINDS else self.base_station

    def setup(self, kind: str) -> Setup:
        """That of the block of this `Setup.kind`, unless it can be refused without opening the radio."""
        radio = self.radio_for(kind)
        if kind == "receive":
            check_gpio(self.link, radio)
        elif kind == "downlink":
            check_timed_bursts(self.link, radio)
        setup = radio_setup(self.link, kind)
        radio.check(setup)
        check_channels(radio, self._channels[radio] | {kind: len(setup.channels)})
        self._channels[radio][kind] = len(setup.channels)
        return setup

    def open(self, kind: str) -> Any:
        """That block, ready to stream. An open radio knows more of itself, so the link is checked again."""
        setup = self.setup(kind)
        radio = self.radio_for(kind)
        block = radio.open(setup)
        check_channels(radio, self._channels[radio])
        if kind == "receive":
            check_open_gpio(self.link, radio)
        radio.prepare(block, setup)
        return block

    @property
    def rehearses_losses(self) -> bool:
        """Whether the radio loses samples on purpose. A real one ignores the link's [faults]."""
        return is_simulated(self.radio.args) and self.link.settings.faults.lose_samples > 0

    def status(self) -> dict[str, Any]:
        """The "counters", and the "warnings" that follow from them."""
        counters = dict(self.counters)
        warnings = _WARNINGS | _REHEARSED_WARNINGS if self.rehearses_losses else _WARNINGS
        return {"counters": counters, "warnings": [text for name, text in warnings.items() if counters[name]]}

    def host_seconds(self) -> float:
        return time.monotonic() if self.source is None else self.base_station.host_seconds()

    def open_surface(self, resources: ExitStack) -> Surface:
        """The link's stepped surface. Blocks may also be fed by a radio that the link does not name."""
        if self.source is None and not is_simulated(self.radio.args):
            return open_link_surface(self.link, resources)
        return self.base_station.open_surface(resources)


def testbed_of(link: Link) -> Testbed:
    """Companion builds blocks in any order, and hands each only the link. So the link carries the testbed."""
    if link._testbed is None:
        link._testbed = Testbed(link)
    return link._testbed


def testbed_status(link: Link) -> dict[str, Any]:
    return {} if link._testbed is None else link._testbed.status()


def has_real_source(link: Link) -> bool:
    """Whether a radio that does not wait for the host has been opened to receive."""
    testbed = link._testbed
    return testbed is not None and testbed.source is not None and not testbed.base_station.capabilities.is_simulated
