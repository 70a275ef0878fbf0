"""Evaluating and checking blocks in the editor, which does so after every edit. Nothing here opens a device."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from risce._errors import RisceError, choose
from risce._sockets import parse_endpoint
from risce.blocks.base import checked_link
from risce.blocks.gpio_surface import checked_bank
from risce.blocks.power_probe import check_window
from risce.companion import qt_editor
from risce.companion.links import build_link, locate
from risce.link import Link
from risce.model.records import estimate_type, frame_type, plan_type
from risce.radios.setup import radio_settings
from risce.radios.testbed import Testbed
from risce.settings.document import read_toml, validate
from risce.settings.estimators import METHODS
from risce.settings.receiver import OBJECTIVES, PRECODERS
from risce.settings.simulation import SimulationSettings
from risce.settings.table import MAX_ANTENNAS
from risce.surfaces import Wiring
from risce.surfaces.gpio import gpio_wiring, has_stepped_surface

Fields = Mapping[str, Any]
"""A block's evaluated parameters, by their ids."""

_TYPED_KEYS = {
    "": ("antennas", "users", "sample_rate"),
    "surface.": ("rows", "columns", "bits"),
    "training.": (
        "schedule",
        "patterns",
        "tracking_patterns",
        "partition",
        "pilot_length",
        "guard",
        "direct_path",
        "tones",
    ),
    "estimator.": ("method",),
    "beamforming.": ("objective", "precoder"),
    "simulation.": ("channel", "snr_db", "seed", "delay_spread"),
}
_CHOICES = {"method": METHODS, "objective": OBJECTIVES, "precoder": PRECODERS, "kind": PRECODERS}
# A size that every port type divides, for a block whose link is not one.
_ANY_RECORD_BYTES = 4


class _Built(NamedTuple):
    """A Link block's valid value, with what it was built from."""

    recipe: str
    link: Link


# A cache, by flowgraph and block. Companion evaluates every block after each edit and keeps nothing in between, so
# this saves building an unchanged link again, and remembers the size of one that has just become wrong.
_latest: dict[tuple[str, str], _Built] = {}


class _StandIn(Link):
    """Keeps the ports while a link is wrong, since Companion deletes the connections of a port that goes."""


def link_in_editor(fields: Fields) -> Link:
    qt_editor.let_port_counts_follow_a_variable()
    try:
        return _link(fields)
    except RisceError:
        return _stand_in(fields)


def record_bytes(link: Any, records: str) -> int:
    if not isinstance(link, Link):
        return _ANY_RECORD_BYTES
    if records == "frames":
        return frame_type(link.settings, len(link.schedule)).itemsize
    if records == "plans":
        return plan_type(link.settings).itemsize
    return estimate_type(link.settings).itemsize


def check(block: str, fields: Fields) -> str:
    """Raise what would stop the block from being built.

    Companion shows a failed assert without its reason, but a parameter's type with the reason that it has none.
    So this is the type of a hidden parameter. A block that has just been placed has not run its imports yet,
    which is why the definitions reach this through `__import__`.
    """
    if block == "link":
        _link(fields)
    else:
        _check_against_link(block, fields)
    return "raw"


def _check_against_link(block: str, fields: Fields) -> None:
    link = checked_link(fields["link"])
    if isinstance(link, _StandIn):
        return  # The Link block shows what is wrong.
    for name, options in _CHOICES.items():
        if fields.get(name) is not None:
            choose(name, fields[name], options)
    if block in _CHECKS:
        _CHECKS[block](link, fields)


def _cache_key(fields: Fields) -> tuple[str, str]:
    return _flowgraph(fields), fields["id"]


def _flowgraph(fields: Fields) -> str:
    """The flowgraph's file; empty if it has none yet."""
    return fields["risce_flowgraph"] or qt_editor.file_being_opened()


def _folder(fields: Fields) -> Path:
    flowgraph = _flowgraph(fields)
    return Path(flowgraph).absolute().parent if flowgraph else Path.cwd()


def _link(fields: Fields) -> Link:
    folder = _folder(fields)
    file = None
    keys = {}
    stamp = None
    if fields["source"] == "file":
        file = fields["file"] or ""
        with suppress(OSError, ValueError):
            stamp = locate(folder, file).stat().st_mtime_ns
    else:
        # The definitions that an earlier release installed lack the newer fields.
        keys = {table + name: fields[name] for table, names in _TYPED_KEYS.items() for name in names if name in fields}
    block = _cache_key(fields)
    recipe = repr((file, stamp, keys, fields["changes"]))
    if block not in _latest or _latest[block].recipe != recipe:
        _latest[block] = _Built(recipe, build_link(folder, file, keys, fields["changes"]))
    return _latest[block].link


def _stand_in(fields: Fields) -> Link:
    """The latest valid link's size; else what can be made out of the file; else the typed size."""
    size = {"antennas": fields["antennas"], "users": fields["users"]}
    if latest := _latest.get(_cache_key(fields)):
        size = vars(latest.link)
    elif fields["source"] == "file":
        with suppress(RisceError):
            size |= read_toml(locate(_folder(fields), fields["file"] or ""))
    counts = {name: size[name] for name in ("antennas", "users")}
    usable = {name: count for name, count in counts.items() if type(count) is int and 0 < count <= MAX_ANTENNAS}
    return _StandIn(**usable)


def _check_snr(link: Link, fields: Fields) -> None:
    if fields["snr_db"] is not None:
        validate(SimulationSettings, {"snr_db": fields["snr_db"]})


def _check_gpio(link: Link, fields: Fields) -> None:
    checked_bank(link)
    gpio_wiring(link, radio_settings(link))


def _check_driver(link: Link, fields: Fields) -> None:
    if not has_stepped_surface(link):
        raise RisceError('this block needs a driver under [surface], such as "opensourceris:/dev/ttyUSB0"')


def _check_tuner(link: Link, fields: Fields) -> None:
    _check_driver(link, fields)
    Wiring(link.settings.surface)
    check_window(fields["samples"], fields["settle"], fields["timeout"], fields["sample_rate"])


def _endpoint_check(key: str) -> Callable[[Link, Fields], object]:
    return lambda link, fields: parse_endpoint(link.settings.zmq.endpoint(key, fields["endpoint"]))


def _radio_check(kind: str) -> Callable[[Link, Fields], object]:
    return lambda link, fields: Testbed(link).setup(kind)


_CHECKS: dict[str, Callable[[Link, Fields], object]] = {
    "channel_emulator": _check_snr,
    "gpio_surface": _check_gpio,
    "stepped_sync": _check_driver,
    "stepped_receiver": _check_driver,
    "power_tuner": _check_tuner,
    "zmq_source": _endpoint_check("samples"),
    "zmq_publisher": _endpoint_check("publish"),
    "zmq_pattern_source": _endpoint_check("publish"),
    "radio_source": _radio_check("receive"),
    "user_radio": _radio_check("users"),
    "downlink_radio": _radio_check("downlink"),
    "modem_radio": _radio_check("downlink"),
    "user_source": _radio_check("user_receive"),
}
