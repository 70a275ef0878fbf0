"""The ways in which a table spells its patterns: hex, digits, states, phases, or numbers into a list."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._words import counted
from risce.files.tables.parts import Choices, Patterns, has_word, plain_value
from risce.files.tables.sheet import MARKED_HEX
from risce.settings.surface import MAX_BITS
from risce.surfaces.base import from_hex

MAX_STATES = 2**MAX_BITS
STATE_DEGREES = 360 / MAX_STATES
# One short hex string is a damaged line. This many, with no leading zero anywhere, come from printing a number.
_LEAST_UNPADDED = 2


def from_strings(cells: Sequence[str], places: Array, name: str, notes: list[str]) -> Patterns:
    """Patterns that each fill one cell: 0xC5, c5, 11000101 or [1, 1, 0, ...]."""
    cells = [cell.strip() for cell in cells]
    is_marked = any(MARKED_HEX.fullmatch(cell) for cell in cells)
    # Random hex digits are above 3 in nearly every string, and the states of 1 or 2 bits never are.
    has_high_digits = 2 * sum(bool(re.fullmatch("[0-9a-f]*[4-9a-f][0-9a-f]*", cell.lower())) for cell in cells)
    if is_marked or has_word(name, "hex") or has_high_digits > len(cells):
        return _from_hex(cells, places, notes)
    rows = []
    for cell, place in zip(cells, places, strict=True):
        digits = re.sub("^0b", "", cell.strip("[]() "))
        if not re.fullmatch(r"[0-9]+|-?[0-9]{1,3}([ ,;]+-?[0-9]{1,3})+", digits):
            raise RisceError(f"{place}: {cell[:40]!r} is not a pattern; correct or delete it")
        rows.append(list(digits) if digits.isdigit() else re.split("[ ,;]+", digits))
    _check_lengths([len(row) for row in rows], places, "state")
    return from_numbers(np.array(rows).astype(int), places, name, notes)


def _from_hex(cells: list[str], places: Array, notes: list[str]) -> Patterns:
    strings = [re.sub("^[!#]?0x", "", cell.lower()) for cell in cells]
    for digits, cell, place in zip(strings, cells, places, strict=True):
        if not re.fullmatch("[0-9a-f]+", digits):
            raise RisceError(f"{place}: {cell[:40]!r} is not a hex pattern; correct or delete it")
    lengths = Counter(map(len, strings))
    longest = max(lengths)
    has_leading_zero = any(digits.startswith("0") and digits != "0" for digits in strings)
    short = sum(len(digits) < longest for digits in strings[:-1])
    if short >= _LEAST_UNPADDED and lengths[longest] > 1 and not has_leading_zero:
        notes.append(f"hex patterns of fewer than {longest} digits are taken to lack their leading zeros")
        strings = [digits.zfill(longest) for digits in strings]
    _check_lengths([len(digits) for digits in strings], places, "hex digit")
    return Patterns(np.array([from_hex(digits) for digits in strings]), places, is_hex=True)


def _check_lengths(lengths: list[int], places: Array, unit: str) -> None:
    usual = Counter(lengths).most_common(1)[0][0]
    for length, place in zip(lengths, places, strict=True):
        if length != usual:
            raise RisceError(
                f"{place}: the pattern has {counted(length, unit)} where others have {usual}; correct or delete it"
            )


def from_numbers(values: Array, places: Array, name: str, notes: list[str]) -> Patterns:
    """Patterns (P, width) as states, as coefficients such as 1 and -1, or as phases."""
    for row in np.flatnonzero(~np.isfinite(values).all(axis=1)):
        raise RisceError(f"{places[row]}: the pattern holds a value that is not finite; correct or delete it")
    if np.iscomplexobj(values):
        return Patterns(values, places)
    values = values.astype(float)
    if has_word(name, "rad radians"):
        return Patterns(np.exp(1j * values), places)
    if has_word(name, "deg degrees"):
        return Patterns(np.exp(1j * np.radians(values)), places)
    if np.mean(values == -1) > np.mean(values == 0) and np.abs(values).max() == 1:
        return Patterns(values.astype(complex), places)
    if values.any() and not (values % STATE_DEGREES).any():
        notes.append("the patterns are taken as phases in degrees")
        return Patterns(np.exp(1j * np.radians(values)), places)
    is_phase = has_word(name, "phi phase phases theta")
    if is_phase and np.mean(values % 1 != 0) > np.mean(values == 1) and np.abs(values).max() <= 2 * np.pi:
        notes.append("the patterns are taken as phases in radians")
        return Patterns(np.exp(1j * values), places)
    for row, column in np.argwhere((values % 1 != 0) | (values < 0) | (values > MAX_STATES)):
        raise RisceError(
            f"{places[row]}: {values[row, column]:g} is not a state; "
            "states are whole numbers from 0, and the name of phases must end in _deg or _rad"
        )
    if values.min() == 1 and values.max() in 2 ** np.arange(1, MAX_BITS + 1):
        notes.append("the states are taken to count from 1")
        values = values - 1
    return Patterns(values.astype(np.uint8), places)


def from_json(text: str, path: Path, notes: list[str]) -> Patterns:
    """A list of strings, of lists of states, or of objects with "hex" and "id"; alone or under one key."""
    try:
        entries = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RisceError(f"{path} is not valid JSON ({error}); correct it") from None
    if isinstance(entries, dict) and len(entries) == 1:
        (entries,) = entries.values()
    if isinstance(entries, dict):
        entries = [{"id": label, "pattern": entry} for label, entry in entries.items()]
    if not isinstance(entries, list) or not entries:
        raise RisceError(f'{path} holds no list of patterns; expected [{{"id": 1, "hex": "0x..."}}, ...]')
    records = [
        {key.lower(): value for key, value in entry.items()} if isinstance(entry, dict) else {"pattern": entry}
        for entry in entries
    ]
    places = np.array([f"{path}, entry {number}" for number in range(1, len(records) + 1)], object)
    cells = [str(record.get("hex", record.get("pattern", ""))) for record in records]
    patterns = from_strings(cells, places, "hex" if "hex" in records[0] else "", notes)
    if not all("id" in record for record in records):
        return patterns
    return replace(patterns, labels=tuple(plain_value(str(record["id"])) for record in records))


def in_order(listed: Patterns | None, count: int, source: str) -> Patterns:
    """The list itself, for a table that has one reading for each of its patterns."""
    if listed is None:
        raise RisceError(
            f"found no patterns in {source}; give their file as another TABLE, or say where they are with --pattern"
        )
    if len(listed.values) != count:
        raise RisceError(
            f"{source} holds {counted(count, 'reading')}, but {counted(len(listed.values), 'pattern')} are listed; "
            "list one for each reading, or name a column of pattern numbers with --pattern"
        )
    return listed


def look_up(listed: Patterns | None, cells: Sequence[str], places: Array, choices: Choices) -> Patterns:
    """The pattern that each of `cells` names."""
    if listed is None:
        raise RisceError(f"{places[0]}: the pattern is only a number; give the file of patterns as another TABLE")
    wanted = [plain_value(cell) for cell in cells]
    labels = listed.labels or _numbering(wanted, len(listed.values), choices.first_number)
    rows: dict[str, int] = {}
    for row, label in enumerate(labels):
        if rows.setdefault(label, row) != row:
            raise RisceError(f"{listed.places[row]}: pattern {label} is listed twice; keep one")
    for label, place in zip(wanted, places, strict=True):
        if label not in rows:
            raise RisceError(
                f"{place}: there is no pattern {label[:40]!r} in the list, which runs from {labels[0]} to "
                f"{labels[-1]}; correct or delete it"
            )
    return listed.take(np.array([rows[label] for label in wanted]))


def _numbering(wanted: list[str], count: int, first: int | None) -> tuple[str, ...]:
    if first is None:
        has_zero = "0" in wanted
        if has_zero == (str(count) in wanted):
            raise RisceError(
                f"the pattern numbers do not show whether the list of {count} counts from 0 or from 1; "
                "say so with --first-number 0 or --first-number 1"
            )
        first = 0 if has_zero else 1
    return tuple(str(first + row) for row in range(count))
