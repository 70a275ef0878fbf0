"""From "driver:address" to an open surface."""

from __future__ import annotations

import inspect
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

from risce._errors import RisceError, choose
from risce.surfaces.base import Surface

if TYPE_CHECKING:
    from risce.settings.surface import SurfaceSettings

ENTRY_POINT_GROUP = "risce.surfaces"
_BUILT_IN = {
    "openris": "risce.surfaces.openris:OpenRis",
    "opensourceris": "risce.surfaces.opensourceris:OpenSourceRis",
    "simulated": "risce.surfaces.simulated:SimulatedSurface",
    "tmytek": "risce.surfaces.tmytek:Tmytek",
    "zmq": "risce.surfaces.remote:RemoteSurface",
}


def open_surface(driver: str, settings: SurfaceSettings | None = None, **options: Any) -> Surface:
    """Open "driver:address", such as "opensourceris:/dev/ttyUSB0".

    `settings` is a link's [surface] table, which the device must then fit. `options` go to the driver.
    """
    name, _, address = driver.partition(":")
    name = name.strip().lower()
    if name == "usrp-gpio":
        raise RisceError(
            "a usrp-gpio surface follows the radio's clock, so only `gr-risce run` drives it; "
            f'put driver = "{driver}" under [surface] in a link file that has a [radio] table'
        )
    factory = _load(name)
    try:
        inspect.signature(factory).bind(address, settings, **options)
    except TypeError as error:
        raise RisceError(f"the {name} driver cannot be opened that way ({error}); check its options") from None
    surface = factory(address.strip(), settings, **options)
    if not isinstance(surface, Surface) or not hasattr(surface, "shape"):
        raise RisceError(f"the {name} driver must return a risce.surfaces.Surface with a shape; tell its author")
    if settings is not None and (problem := _misfit(surface, settings)):
        surface.close()
        raise RisceError(f"{driver} {problem} under [surface] in the link file")
    return surface


def _load(name: str) -> Any:
    known = {key: EntryPoint(key, value, ENTRY_POINT_GROUP) for key, value in _BUILT_IN.items()}
    if name not in known:
        known = {point.name.lower(): point for point in entry_points(group=ENTRY_POINT_GROUP)} | known
        try:
            choose("surface driver", name, sorted(known))
        except RisceError as error:
            raise RisceError(f"{error}, and write DRIVER:ADDRESS, like opensourceris:/dev/ttyUSB0") from None
    try:
        return known[name].load()
    except Exception as error:  # Another package's import can fail in any way.
        raise RisceError(f"cannot load the {name} driver from {known[name].value} ({error}); reinstall it") from None


def _misfit(surface: Surface, settings: SurfaceSettings) -> str | None:
    rows, columns = surface.shape
    count_differs = rows * columns != settings.rows * settings.columns
    # Another order may describe a device that is mounted on its side.
    rows_differ = settings.order == "rows" and rows != settings.rows
    if count_differs or rows_differ:
        return (
            f"has {rows} x {columns} elements, not {settings.rows} x {settings.columns}; "
            f"set rows = {rows} and columns = {columns}"
        )
    if settings.state_bits != surface.bits:
        return f"has {2**surface.bits} states an element; set bits = {surface.bits}"
    return None
