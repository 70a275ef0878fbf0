"""The registry of radios. It names each class instead of importing it, so that none needs another's library."""

import re
from importlib import import_module
from typing import NamedTuple

from risce._errors import RisceError
from risce.link import Link
from risce.radios.base import Radio
from risce.settings.radio import VIRTUAL_ARGS


class Kind(NamedTuple):
    """One kind of radio."""

    pattern: str
    """Found in the `args` that name such a radio."""
    home: str
    """Its `Radio` subclass, as "module.Class" within `risce`."""
    is_simulated: bool = False
    """As in its capabilities, for commands that must know without loading GNU Radio."""


KINDS = (
    Kind(VIRTUAL_ARGS, "blocks.virtual.radio.VirtualRadio", is_simulated=True),
    Kind(r"(^|,)\s*driver\s*=", "radios.soapy.SoapyRadio"),
    Kind(r"(^|,)\s*(serial|addr|name|resource|type)\d*\s*=\s*[^,\s]", "radios.usrp.UhdRadio"),
)
"""The first that matches counts."""


def _kind_of(args: str) -> Kind | None:
    return next((kind for kind in KINDS if re.search(kind.pattern, args, re.IGNORECASE)), None)


def is_simulated(args: str | None) -> bool:
    """Whether the radio that `args` names takes its samples from the link's [simulation] table."""
    kind = _kind_of(args or "")
    return kind is not None and kind.is_simulated


def make_radio(link: Link, args: str, key: str) -> Radio:
    """The radio that `args` names, which is the value of `key` in the [radio] table."""
    if kind := _kind_of(args):
        module, _, name = kind.home.rpartition(".")
        return getattr(import_module(f"risce.{module}"), name)(link, args.strip())
    raise RisceError(
        f'radio.{key} must name a radio, such as "serial=31A2B3C", "addr=192.168.10.2" or '
        '"driver=hackrf,serial=4A5B", or be "virtual"; gr-risce never searches for one'
    )
