"""From the numbers in a table to power in dB, or to complex responses."""

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.files.tables.parts import has_word

_DECIBELS = "db dbm dbw dbfs rss rssi rsrp"
_WATTS = "w mw uw nw watt watts linear lin"
MAX_DB = 400.0
"""No meter reads beyond this, so a larger number is something else, such as an instrument's 9.91e37 for no value."""
_FIRST_OF_PAIR = "re real i db dbm mag magnitude abs amp amplitude"
_SECOND_OF_PAIR = "im imag imaginary q deg degrees rad radians phase angle"


def is_power(name: str) -> bool:
    return has_word(name, f"{_DECIBELS} power powers pwr level mw watts")


def power_in_db(values: Array, name: str, unit: str | None, places: Array, notes: list[str]) -> Array:
    values = values.astype(float)
    if unit is None and has_word(name, _DECIBELS):
        unit = "db"
    if unit is None and has_word(name, _WATTS):
        unit = "linear"
    if unit is None and values.min() >= 0:
        if values.max() < 1 or np.median(values) > MAX_DB:
            raise RisceError(
                f"{places[0]}: {values[0]:g} may be in dB or linear; say so with --unit db or --unit linear"
            )
        notes.append("the readings are taken to be in dB; if they are linear power, add --unit linear")
    if unit == "linear":
        for row in np.flatnonzero(values <= 0):
            raise RisceError(f"{places[row]}: {values[row]:g} is no linear power; delete it, or add --unit db")
        values = 10 * np.log10(values)
    for row in np.flatnonzero(np.abs(values) > MAX_DB):
        raise RisceError(f"{places[row]}: {values[row]:g} is no reading in dB; correct or delete it")
    return values


def are_pair(first: str, second: str) -> bool:
    """Whether two names are those of a complex number's parts, as are s21_db and s21_deg."""
    if not (has_word(first, _FIRST_OF_PAIR) and has_word(second, _SECOND_OF_PAIR)):
        return False
    if has_word(first, "re real i") != has_word(second, "im imag imaginary q"):
        return False
    # An angle beside a power is more likely the receiver's than the signal's.
    if has_word(second, "angle") and not stem(second):
        return False
    return stem(first) == stem(second) or (has_word(second, "phase") and not stem(second))


def stem(name: str) -> str:
    """What a part of a complex number belongs to: s21 for s21_db."""
    return "_".join(word for word in name.split("_") if not has_word(word, f"{_FIRST_OF_PAIR} {_SECOND_OF_PAIR}"))


def complex_from(first: Array, second: Array, first_name: str, second_name: str) -> Array:
    """Real and imaginary parts, unless the second's name says that it is a phase."""
    if not has_word(second_name, "deg degrees rad radians phase angle"):
        return first + 1j * second
    in_db = has_word(first_name, _DECIBELS) or first.real.min() < 0
    with np.errstate(over="ignore", invalid="ignore"):  # The caller refuses what is not finite.
        magnitude = 10 ** (first / 20) if in_db else first
        if has_word(second_name, "deg degrees"):
            return magnitude * np.exp(1j * np.radians(second.real))
        in_radians = has_word(second_name, "rad radians") or np.abs(second).max() <= 2 * np.pi
        return magnitude * np.exp(1j * (second if in_radians else np.radians(second.real)))
