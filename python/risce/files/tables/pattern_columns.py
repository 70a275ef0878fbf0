"""Finding the columns of a text table that hold its patterns."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from risce._errors import RisceError
from risce.files.tables.parts import Choices, Patterns, has_word, listing, plain_value
from risce.files.tables.pattern_forms import MAX_STATES, STATE_DEGREES, from_numbers, from_strings, look_up
from risce.files.tables.sheet import MARKED_HEX, Sheet
from risce.files.tables.units import is_power

PATTERN_WORDS = "pattern patterns hex config configs configuration configurations conf confs states codeword codebook"
_NUMBER_WORDS = f"{PATTERN_WORDS} beam"
_COUNTER_WORDS = "id index idx number no nr"
# Fewer columns of small whole numbers may be a position and a pattern's number.
_LEAST_STATE_COLUMNS = 4
# A column keeps its meaning in spite of a few spoilt cells, so that their lines can be named.
MOST_CELLS = 0.8
# With no name to go by, a shorter string of digits may be a time stamp or a frequency.
_LONGEST_NUMBER = 19
# A coefficient of magnitude 1 may have been saved with only two decimals.
_UNIT_TOLERANCE = 0.01
_SPELT = re.compile(r"(0b)?[01]{4,}|(?=.*[a-df])[0-9a-f]{4,}|[\[(]?-?\d+([ ,;]+-?\d+){3,}[\])]?", re.IGNORECASE)


def _spelt_columns(sheet: Sheet) -> list[int]:
    """One column of strings, or a run of columns with an element each; none if the sheet spells no patterns."""
    strings = [column for column in range(len(sheet.names)) if _holds_strings(sheet, column)]
    marked = [column for column in strings if any(map(MARKED_HEX.fullmatch, sheet.cells(column)))]
    named = [column for column in strings if has_word(sheet.names[column], PATTERN_WORDS)]
    strings = marked or named or strings
    if len(strings) > 1:
        raise RisceError(
            f"columns {listing(map(sheet.key, strings))} of {sheet.path} could each hold the patterns; "
            f"choose one, as in --pattern {sheet.key(strings[0])}"
        )
    return strings or _element_columns(sheet)


def _holds_strings(sheet: Sheet, column: int) -> bool:
    cells = sheet.cells(column)
    if len(set(cells)) == 1 and not MARKED_HEX.fullmatch(cells[0]):
        return False
    spelt = [
        bool(MARKED_HEX.fullmatch(cell) or _SPELT.fullmatch(cell)) or (cell.isdigit() and len(cell) > _LONGEST_NUMBER)
        for cell in cells
    ]
    # Short hex strings often have no letter, and a spoilt one has a wrong letter.
    return 2 * sum(spelt) > len(cells) or sheet.names[column] == "hex"


def _element_columns(sheet: Sheet) -> list[int]:
    """The columns whose names differ only in a number, or else the longest run whose values look like states."""
    columns = range(len(sheet.names))

    def stem(column: int) -> str | None:
        name = sheet.names[column]
        return re.sub(r"\d+", "", name) if re.search(r"\d", name) and not is_power(name) else None

    named: dict[str | None, list[int]] = {}
    for column in columns:
        named.setdefault(stem(column), []).append(column)
    named.pop(None, None)
    longest = max(named.values(), key=len, default=[])
    if len(longest) >= _LEAST_STATE_COLUMNS or "state" in named:
        # A sort by name puts state10 before state2.
        return sorted(longest, key=lambda column: [int(number) for number in re.findall(r"\d+", sheet.names[column])])
    alike = [list(run) for holds, run in groupby(columns, lambda column: _holds_states(sheet, column)) if holds]
    longest = max(alike, key=len, default=[])
    return longest if len(longest) >= _LEAST_STATE_COLUMNS else []


def _holds_states(sheet: Sheet, column: int) -> bool:
    values = sheet.loose_numbers(column)
    is_counter = len(values) > 2 and (np.diff(values) == 1).all()
    if is_counter or is_power(sheet.names[column]):
        return False
    is_state = np.isin(values, np.arange(-1, MAX_STATES + 1)) | np.isin(values, STATE_DEGREES * np.arange(MAX_STATES))
    return bool(np.mean(is_state | np.isclose(np.abs(values), 1, atol=_UNIT_TOLERANCE)) >= MOST_CELLS)


def _spelt_patterns(sheet: Sheet, columns: list[int], notes: list[str]) -> Patterns:
    name = re.sub(r"\d+", "", sheet.names[columns[0]])
    if len(columns) == 1:
        return from_strings(sheet.cells(columns[0]), sheet.places(), name, notes)
    return from_numbers(np.column_stack([sheet.numbers(column) for column in columns]), sheet.places(), name, notes)


def pattern_list(sheet: Sheet, notes: list[str]) -> Patterns | None:
    """The patterns of a sheet that holds nothing else but their numbers or names."""
    try:
        columns = _spelt_columns(sheet)
    except RisceError:  # --pattern may yet settle it, in a table of readings.
        return None
    others = [column for column in range(len(sheet.names)) if column not in columns]
    numeric = [column for column in others if np.isfinite(sheet.loose_numbers(column)).mean() >= MOST_CELLS]
    if not columns or any(is_power(sheet.names[column]) or not _is_whole(sheet, column) for column in numeric):
        return None
    patterns = _spelt_patterns(sheet, columns, notes)
    labels = numeric or others
    if not labels:
        return patterns
    named = [column for column in labels if has_word(sheet.names[column], f"{_NUMBER_WORDS} {_COUNTER_WORDS}")]
    return replace(patterns, labels=tuple(map(plain_value, sheet.cells((named or labels)[0]))))


def _is_whole(sheet: Sheet, column: int) -> bool:
    values = sheet.loose_numbers(column)
    return bool(np.mean((values == np.round(values.real)) & (values.real >= 0)) >= MOST_CELLS)


def find_patterns(
    sheet: Sheet, listed: Patterns | None, choices: Choices, notes: list[str]
) -> tuple[list[int], Patterns | None]:
    """The columns that give each row's pattern, and those patterns; none if the rows only follow a list's order."""
    if choices.pattern:
        columns = _chosen_columns(sheet, choices.pattern)
        are_spelt = len(columns) > 1 or _holds_strings(sheet, columns[0])
    else:
        columns = _spelt_columns(sheet)
        are_spelt = bool(columns)
        columns = columns or _number_column(sheet, listed)
    if are_spelt and listed is not None:
        raise RisceError(f"{sheet.path} has its own patterns; leave out the other file of patterns")
    if are_spelt:
        return columns, _spelt_patterns(sheet, columns, notes)
    if not columns:
        return [], None
    return columns, look_up(listed, sheet.cells(columns[0]), sheet.places(), choices)


def _chosen_columns(sheet: Sheet, choice: str) -> list[int]:
    first, _, last = choice.partition(":")
    ends = [sheet.find(end, "--pattern") for end in (first, last or first)]
    return list(range(min(ends), max(ends) + 1))


def _number_column(sheet: Sheet, listed: Patterns | None) -> list[int]:
    columns = range(len(sheet.names))
    candidates = [column for column in columns if has_word(sheet.names[column], _NUMBER_WORDS)]
    if listed is not None and not candidates:
        known = set(listed.labels or map(str, range(len(listed.values) + 1)))
        coverage = {}
        for column in columns:
            cells = [plain_value(cell) for cell in sheet.cells(column)]
            may_count = not sheet.names[column] or has_word(sheet.names[column], _COUNTER_WORDS)
            if may_count and len(set(cells)) > 1 and np.mean([cell in known for cell in cells]) >= MOST_CELLS:
                coverage[column] = len(known.intersection(cells))
        complete = [column for column, count in coverage.items() if count >= len(listed.values)]
        candidates = complete or list(coverage)
    if len(candidates) > 1:
        raise RisceError(
            f"columns {listing(map(sheet.key, candidates))} of {sheet.path} could each number the patterns; "
            f"choose one, as in --pattern {sheet.key(candidates[0])}"
        )
    return candidates
