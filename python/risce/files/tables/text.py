"""A text table with one reading a row."""

import re

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.files.tables.parts import (
    Choices,
    Part,
    Patterns,
    has_word,
    hertz_per_unit,
    is_frequency,
    listing,
    matching,
    plain_value,
)
from risce.files.tables.pattern_columns import MOST_CELLS, PATTERN_WORDS, find_patterns
from risce.files.tables.pattern_forms import in_order
from risce.files.tables.sheet import Sheet
from risce.files.tables.units import MAX_DB, are_pair, complex_from, is_power, power_in_db

# Columns that change from row to row without changing the channel.
_BOOKKEEPING = (
    "t time timestamp date datetime seconds elapsed index idx id n no nr number step iteration iter sample reading "
    f"row unnamed repeat rep trial note notes comment desc description std temp temperature beam {PATTERN_WORDS}"
)
_SETUP = "rx tx receiver transmitter antenna user position pos location azimuth elevation angle distance channel"
_CLOCK = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d")
# Noise changes a reading in most rows, while a position stays for many.
_LEAST_CHANGING = 0.5
# Among fewer rows, readings may rise throughout by chance.
_LEAST_RISING = 8


def read_sheet(sheet: Sheet, listed: Patterns | None, choices: Choices, notes: list[str]) -> Part:
    if sheet.skipped:
        notes.append(f"lines of {sheet.path} that hold only words are left out: {listing(sheet.skipped)}")
    columns, patterns = find_patterns(sheet, listed, choices, notes)
    kept = np.ones(len(sheet.rows), bool)
    for key, wanted in choices.where:
        cells = np.array(sheet.cells(sheet.find(key, "--where")))
        kept[kept] = matching(cells[kept], key, wanted, str(sheet.path))
    settled = [sheet.find(key, "--ignore") for key in choices.ignore]
    free = [column for column in range(len(sheet.names)) if column not in columns + settled]
    whole_count = len(sheet.rows)
    sheet = sheet.keep(kept)
    reading = _reading_columns(sheet, free, choices.reading)
    if patterns is None:
        # The list may have a line for each row of the whole table, or for each row that was kept.
        lists_all = listed is not None and len(listed.values) == whole_count
        patterns = listed.take(kept) if listed and lists_all else in_order(listed, len(sheet.rows), str(sheet.path))
    else:
        patterns = patterns.take(kept)
    values = _values(sheet, reading, choices, notes)
    others = [column for column in free if column not in reading]
    band = None
    if np.iscomplexobj(values):
        band = next((column for column in others if is_frequency(sheet.names[column])), None)
    conditions = _conditions(sheet, [column for column in others if column != band], notes)
    if band is None:
        return Part(str(sheet.path), values, patterns, conditions=conditions)
    frequencies, rows = _rows_by_frequency(sheet, band, patterns)
    return Part(str(sheet.path), values[rows], patterns.take(rows[:, 0]), frequencies, conditions)


def _reading_columns(sheet: Sheet, free: list[int], choice: str | None) -> list[int]:
    """One column, or the two that make a complex number."""
    if choice:
        if choice.count(",") > 1:
            raise RisceError("--reading takes one column, or two with a comma between them for complex responses")
        return [sheet.find(key, "--reading") for key in choice.split(",")]
    names = sheet.names
    numeric = [column for column in free if np.isfinite(sheet.loose_numbers(column)).mean() >= _LEAST_CHANGING]
    varying = [column for column in numeric if len(set(sheet.cells(column))) > 1]
    candidates = [[first, second] for first in numeric for second in numeric if are_pair(names[first], names[second])]
    candidates = candidates or [[column] for column in varying if sheet.loose_numbers(column).imag.any()]
    candidates = candidates or [[column] for column in varying if is_power(names[column])]
    candidates = candidates or [[column] for column in numeric if is_power(names[column])]
    candidates = candidates or [[column] for column in _like_readings(sheet, varying)]
    if not candidates:
        raise RisceError(f"found no column of changing readings in {sheet.path}; name it with --reading")
    if len(candidates) > 1:
        keys = [",".join(map(sheet.key, columns)) for columns in candidates]
        raise RisceError(
            f"columns {listing(keys)} of {sheet.path} could each hold the readings; choose one, as in "
            f"--reading {keys[0]}, or a real and an imaginary part with a comma between them"
        )
    return candidates[0]


def _like_readings(sheet: Sheet, varying: list[int]) -> list[int]:
    unexplained = [column for column in varying if not has_word(sheet.names[column], f"{_SETUP} {_BOOKKEEPING}")]
    varying = unexplained or [column for column in varying if sheet.names[column] in ("rx", "reading")]
    if len(varying) == 1:
        return varying
    values = {column: sheet.loose_numbers(column).real for column in varying}
    noisy = [
        column
        for column in varying
        if np.mean(np.diff(values[column]) != 0) >= _LEAST_CHANGING
        and np.nanmedian(np.abs(values[column])) < MAX_DB
        and not _is_rising(values[column])
    ]
    negative = [column for column in noisy if np.mean(values[column] < 0) >= MOST_CELLS]
    return negative or noisy or varying


def _is_rising(values: Array) -> bool:
    """Whether a column counts the rows or tells their time."""
    steps = np.diff(values)
    return bool((steps == 1).all() or (len(values) >= _LEAST_RISING and (steps > 0).all()))


def _values(sheet: Sheet, columns: list[int], choices: Choices, notes: list[str]) -> Array:
    numbers = [sheet.numbers(column) for column in columns]
    names = [sheet.names[column] for column in columns]
    if len(columns) == 2:
        return complex_from(numbers[0], numbers[1], names[0], names[1])
    if np.iscomplexobj(numbers[0]):
        return numbers[0]
    return power_in_db(numbers[0], names[0], choices.unit, sheet.places(), notes)


def _conditions(sheet: Sheet, others: list[int], notes: list[str]) -> dict[str, str]:
    """The one value of each other column. A column with several may stand for several channels."""
    conditions = {}
    for column in others:
        name = sheet.names[column]
        key = sheet.key(column)
        cells = sheet.cells(column)
        is_setup = has_word(name, _SETUP) or is_frequency(name)
        is_clock = np.mean([bool(_CLOCK.search(cell)) for cell in cells]) >= MOST_CELLS
        is_bookkeeping = is_clock or has_word(name, _BOOKKEEPING)
        is_another_reading = is_power(name) and not has_word(name, "tx")
        if is_another_reading or (is_bookkeeping and not is_setup):
            continue
        values = list(dict.fromkeys(map(plain_value, cells)))
        if len(values) == 1:
            conditions[key] = values[0]
        elif not name and _is_rising(sheet.loose_numbers(column).real):
            notes.append(f"column {key} of {sheet.path} only rises, so it is taken as a count or a time")
        else:
            line = sheet.lines[[plain_value(cell) for cell in cells].index(values[1])]
            raise RisceError(
                f"column {key} of {sheet.path} has {len(values)} values ({listing(values)}) and first changes in line "
                f"{line}. One model fits one position and frequency; keep one, as in --where {key}={values[0]}, "
                f"or add --ignore {key} if the channel does not depend on it"
            )
    return conditions


def _rows_by_frequency(sheet: Sheet, column: int, patterns: Patterns) -> tuple[Array, Array]:
    """The frequencies (F,), and the row (P, F) that holds each response."""
    hertz = sheet.numbers(column).real * hertz_per_unit(sheet.names[column])
    frequencies = np.unique(hertz)
    groups = [np.flatnonzero(hertz == frequency) for frequency in frequencies]
    for frequency, rows in zip(frequencies, groups, strict=True):
        if not np.array_equal(patterns.values[rows], patterns.values[groups[0]]):
            raise RisceError(
                f"{sheet.places()[rows[0]]}: the patterns at {frequency:.12g} Hz are not those at "
                f"{frequencies[0]:.12g} Hz; give each pattern at each frequency, or keep one frequency with --where"
            )
    return frequencies, np.column_stack(groups)
