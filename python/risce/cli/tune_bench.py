"""The meter and the surface that `gr-risce tune` was told to use."""

import threading
from contextlib import ExitStack, closing
from typing import NamedTuple

from risce._errors import RisceError, choose
from risce.cli.options import warn
from risce.link import Link
from risce.meters.base import Meter
from risce.meters.program import ProgramMeter
from risce.meters.samples import WINDOW_SAMPLES
from risce.meters.scpi import DEFAULT_QUERY, ScpiMeter
from risce.meters.search import with_states
from risce.meters.simulated import SimulatedMeter
from risce.radios.kinds import is_simulated
from risce.surfaces import Surface, open_surface
from risce.surfaces.gpio import gpio_bank

# Each meter, and the options that only some meters take.
_METERS = {
    "simulation": ("antenna", "user"),
    "radio": ("antenna", "user", "samples"),
    "scpi": ("linear", "query", "setup", "visa_library"),
    "program": ("linear",),
}
_COMMON = ("timeout", "settle")


class MeterOptions(NamedTuple):
    """The command's options for a meter. None stands for one that was left out."""

    timeout: float
    settle: float | None
    antenna: int | None
    user: int | None
    samples: int | None
    linear: bool | None
    query: str | None
    setup: list[str] | None
    visa_library: str | None


class Bench:
    """Checks the choice of meter and surface, and then opens them.

    is_described: a link file gives the surface's size. Otherwise the device does.
    names_surface: the driver comes from the command line.
    """

    def __init__(self, meter: str, options: MeterOptions, link: Link, is_described: bool, names_surface: bool) -> None:
        kind, _, address = meter.partition(":")
        self.kind = choose("meter", kind, _METERS)
        self.link = with_states(link)
        self.surface: Surface | None = None
        """None if the meter needs none, or sets it itself."""
        self.settle = 0.0 if self.kind == "radio" else options.settle or 0.0
        """The search's own wait. A radio counts its wait in samples."""
        self._address = address.strip()
        self._options = options
        self._is_described = is_described
        self._driver = link.settings.surface.driver
        radio = link.settings.radio
        is_rehearsal = radio is not None and is_simulated(radio.args)
        if self.kind == "simulation" and not names_surface and (is_rehearsal or gpio_bank(link)):
            self._driver = None  # As under the virtual radio, such a link's surface need not be there.
        self._check_options()
        self._check_surface()

    def _check_options(self) -> None:
        if self._address and self.kind in ("simulation", "radio"):
            raise RisceError(f"the {self.kind} meter takes its settings from the link file; write --meter {self.kind}")
        for name, value in self._options._asdict().items():
            if value is not None and name not in _COMMON + _METERS[self.kind]:
                flag = name.replace("_", "-")
                raise RisceError(f"the {self.kind} meter does not take --{flag}; leave it out, or change --meter")
        for name, count in (("antenna", self.link.antennas), ("user", self.link.users)):
            if (getattr(self._options, name) or 0) >= count:
                raise RisceError(f"the link has no such {name}; give --{name} from 0 to {count - 1}")

    def _check_surface(self) -> None:
        if self._driver and gpio_bank(self.link):
            raise RisceError("a usrp-gpio surface is not stepped, so it cannot be tuned; name another with --surface")
        if self.kind == "radio" and self.link.settings.radio is None:
            raise RisceError("the radio meter needs a link file with a [radio] table; examples/tune.toml has one")
        if not self._driver and self.kind in ("radio", "scpi"):
            raise RisceError("nothing says which surface to tune; add --surface, or set driver under [surface]")

    def open_surface(self, resources: ExitStack) -> None:
        """Afterwards `link` fits the device. The radio meter opens its own, since a virtual radio needs a stand-in."""
        if not self._driver or self.kind == "radio":
            return
        settings = self.link.settings.surface if self._is_described else None
        self.surface = resources.enter_context(open_surface(self._driver, settings))
        if not self._is_described:
            rows, columns = self.surface.shape
            size = {"surface.rows": rows, "surface.columns": columns, "surface.bits": self.surface.bits}
            self.link = self.link.replace(size)
        if self.kind == "simulation" and not self._driver.strip().lower().startswith("simulated"):
            warn("the readings are simulated, so the pattern will not suit the real room; choose a --meter")

    def open_meter(self, resources: ExitStack, stop: threading.Event) -> Meter:
        options = self._options
        antenna = options.antenna or 0
        user = options.user or 0
        linear = bool(options.linear)
        if self.kind == "simulation":
            return SimulatedMeter(self.link, antenna, user)
        if self.kind == "program":
            return resources.enter_context(closing(ProgramMeter(self._address, options.timeout, stop, linear)))
        if self.kind == "scpi":
            query = options.query or DEFAULT_QUERY
            library = options.visa_library or ""
            instrument = ScpiMeter(self._address, options.timeout, query, options.setup or (), library, linear)
            return resources.enter_context(closing(instrument))
        from risce.flowgraphs.radio_meter import RadioMeter

        radio = RadioMeter(self.link, antenna, user, options.samples or WINDOW_SAMPLES, options.settle, options.timeout)
        self.surface = resources.enter_context(radio.running())
        return radio
