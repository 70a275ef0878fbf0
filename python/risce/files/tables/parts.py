"""What the readers of each form of table take and give."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import parse_number
from risce.settings.surface import SurfaceSettings

# A message names only this many things, so that it stays short.
_LISTED = 6
# A value typed for --where may lack the last digits of one that a program printed, such as 5.4000000000000004.
_SAME_VALUE = 1e-9


@dataclass(frozen=True)
class Choices:
    """The options that settle what a table leaves open. Each is the flag of the same name."""

    reading: str | None = None
    pattern: str | None = None
    where: tuple[tuple[str, str], ...] = ()
    ignore: tuple[str, ...] = ()
    unit: str | None = None
    first_number: int | None = None
    surface: SurfaceSettings | None = None
    rows: int | None = None
    columns: int | None = None
    bits: int | None = None


@dataclass(frozen=True)
class Patterns:
    """Patterns as a file gives them, before the surface is known."""

    values: Array
    """(P, width): state numbers if real, coefficients if complex."""
    places: Array
    """(P,): the file and line of each."""
    is_hex: bool = False
    shape: tuple[int, int] | None = None
    labels: tuple[str, ...] | None = None
    """What a table of readings calls each pattern, if the file says."""

    def take(self, rows: Array) -> "Patterns":
        return replace(self, values=self.values[rows], places=self.places[rows], labels=None)


@dataclass(frozen=True)
class Part:
    """The readings of one table, each with its pattern."""

    source: str
    values: Array
    """Power in dB (P,) if real; responses (P, ...) if complex."""
    patterns: Patterns
    frequencies_hz: Array | None = None
    conditions: dict[str, str] = field(default_factory=dict)
    """The columns that hold one value throughout, such as the receiver's position."""


def plain_name(name: str) -> str:
    """A name with letter case and punctuation taken out: "Power (dBm)" is power_dbm."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def has_word(name: str, words: str) -> bool:
    """Whether one of the words in a plain name is among the space-separated `words`."""
    return not set(name.split("_")).isdisjoint(words.split())


def listing(things: Iterable[object]) -> str:
    names = [str(thing)[:40] for thing in things]
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def plain_value(cell: str) -> str:
    """One spelling for 3, 3.0 and "3,0"."""
    number = parse_number(cell)
    return cell.strip().lower() if number is None or number.imag else f"{number.real + 0:.12g}"


def matching(values: Iterable[object], name: str, wanted: str, source: str) -> Array:
    """Which of `values` are the VALUE, or in the LOW:HIGH, of --where."""
    cells = [plain_value(str(value)) for value in values]
    ends = [parse_number(end) for end in wanted.split(":")]
    bounds = [end.real for end in ends if end is not None]
    if len(bounds) == len(ends) <= 2:
        numbers = np.array([np.nan if (number := parse_number(cell)) is None else number.real for cell in cells])
        slack = _SAME_VALUE * np.abs(bounds).max()
        kept = (numbers >= min(bounds) - slack) & (numbers <= max(bounds) + slack)
    else:
        kept = np.array(cells) == plain_value(wanted)
    if not kept.any():
        raise RisceError(
            f"nothing in {source} has {name}={wanted}; give --where one of {listing(dict.fromkeys(cells))}"
        )
    return kept


def hertz_per_unit(name: str) -> float:
    units = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}
    return next((scale for unit, scale in units.items() if has_word(name, unit)), 1.0)


def is_frequency(name: str) -> bool:
    return has_word(name, "f freq freqs frequency frequencies hz khz mhz ghz")
