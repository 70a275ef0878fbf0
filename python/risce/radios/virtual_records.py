"""What the virtual USRP is given and what it gives: its options, commands, bursts and packets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from risce._arrays import Array
from risce._errors import choose
from risce.model.channels import Channels

_OPTIONS = {"phases": ("repeatable", "random"), "reference": ("present", "missing")}


def virtual_options(args: str) -> dict[str, str]:
    """The options in "virtual,NAME=VALUE,...", with defaults."""
    options = {name: values[0] for name, values in _OPTIONS.items()}
    for part in filter(str.strip, args.split(",")[1:]):
        name, _, value = part.partition("=")
        name = choose("option of the virtual radio", name, _OPTIONS)
        options[name] = choose(f"value of {name}", value, _OPTIONS[name])
    return options


class Packet(NamedTuple):
    """Received samples on their way to the host."""

    position: int
    samples: Array
    truth: Channels
    """At each of the link's subcarriers."""
    starts_frame: int | None = None
    """The number of the frame that begins with these samples, under a surface that runs by itself."""


class Command(NamedTuple):
    """A write to a GPIO register that waits for its time."""

    position: int
    register: str
    value: int
    mask: int


@dataclass
class Burst:
    """A timed transmission of the base station's."""

    start: int
    samples: Array
    on_sent: Callable[[Array, Array], object]
    """Receives what reached the users (M, n), before their noise, and the channel at the burst's end."""
    heard: list[Array] = field(default_factory=list)

    @property
    def end(self) -> int:
        return self.start + self.samples.shape[1]
