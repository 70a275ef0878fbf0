"""What every radio has in common. Nothing outside a radio's own file asks which kind it is."""

import math
import time
from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from risce._errors import RisceError
from risce.link import Link
from risce.radios.setup import Setup
from risce.surfaces import Surface, open_surface

BURST_TAG = "risce_burst"
"""The tag that gives a timed burst's length to a "downlink" block."""
# An error quotes this much of a driver's, so that it stays short.
_QUOTED_CHARACTERS = 300


@dataclass(frozen=True)
class Capabilities:
    """What a radio can do."""

    has_clock: bool
    """Its samples carry time stamps, and the host can read its time."""
    timed_commands: int
    """How many commands may wait for their time; 0 if it has none."""
    gpio_banks: tuple[str, ...] = ()
    """Those that may drive a surface."""
    channel_counts: frozenset[tuple[int, int]] | None = None
    """The pairs (receiving, sending) of channels that can stream together; None for any that it has."""
    is_simulated: bool = False
    """Its samples come from the link's [simulation] table, at the pace at which the host takes them."""
    longest_lead: float = math.inf
    """A timed command may be sent at most this many seconds before it is due."""
    gpio_pins: int = 32
    """How many of a bank's bits reach a connector."""


class Radio(ABC):
    """One device, which `args` names. Making this object touches no hardware; `open` does."""

    def __init__(self, link: Link, args: str) -> None:
        self.link = link
        self.args = args

    @property
    @abstractmethod
    def capabilities(self) -> Capabilities:
        """As far as they are known. A radio may know more of itself once it is open."""

    def check(self, setup: Setup) -> None:  # noqa: B027
        """Refuse what is known to be impossible without touching the hardware."""

    @abstractmethod
    def open(self, setup: Setup) -> Any:
        """Its source or sink block, set up and tuned. A hierarchy adds a block's `nitems_written` or `nitems_read`."""

    def prepare(self, block: Any, setup: Setup) -> None:  # noqa: B027
        """Make an open block ready to stream, once the link has passed the checks against `capabilities`."""

    def drain(self, source: Any) -> None:  # noqa: B027
        """Discard what a stopped flowgraph left on its way to the source, before another one starts."""

    @abstractmethod
    def tune(self, block: Any, setup: Setup) -> None:
        """Move an open block to `setup.frequency`."""

    def host_seconds(self) -> float:
        """The clock by which the host's deadlines run."""
        return time.monotonic()

    def open_surface(self, resources: ExitStack) -> Surface:
        """The link's stepped surface, as this radio hears it."""
        return open_link_surface(self.link, resources)


def quoted(error: Exception) -> str:
    """A driver's error, on one line."""
    return " ".join(str(error).split())[:_QUOTED_CHARACTERS]


def stepped_driver(link: Link) -> str:
    if not link.settings.surface.driver:
        raise RisceError("nothing says which surface to step; set driver under [surface]")
    return link.settings.surface.driver


def open_link_surface(link: Link, resources: ExitStack) -> Surface:
    return resources.enter_context(open_surface(stepped_driver(link), link.settings.surface))
