"""A text file as rows of cells, each row with its line number."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import FILLER, LEAST_LABELS, SAMPLED_ROWS, parse_number
from risce._words import counted
from risce.files.tables.parts import listing, plain_name

MARKED_HEX = re.compile(r"[!#]?0x([0-9a-f]+)", re.IGNORECASE)
# Shorter strings of hex digits, such as "feed", may be words.
_PATTERN = re.compile(r"[!#]?0x\w+|[0-9a-f]{8,}|(?=.*\d)[0-9a-f]{4,}|\[?[01]([ ,;]+[01])+\]?", re.IGNORECASE)
# A comment or a Markdown fence, but neither a device's !0x... nor a spreadsheet's #N/A.
_REMARK = re.compile(r"(?:[#!%](?!0[xX]|N/A|[A-Z/0]+[!?])|//|```)+(.*)")
_TRAILING_REMARK = re.compile(r"\s+#\s.*")
_SPACED_DECIMAL_COMMAS = re.compile(r"(?:(?:[-+]?\d+(?:,\d+)?(?:e[-+]?\d+)?|[!#]?0x\w+)(?: +|$)){2,}", re.IGNORECASE)
_LONE_DECIMAL_COMMA = re.compile(r"-\d+,\d+")
# A spreadsheet's other ways to write -73.9: (73.9) and 73.9-.
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")


@lru_cache(maxsize=1024)  # Most cells of a wide table are one of a few states.
def _number(cell: str) -> complex | None:
    negative = _NEGATIVE.fullmatch(cell)
    return parse_number(f"-{negative[1] or negative[2]}" if negative else cell)


@dataclass(frozen=True)
class Sheet:
    """Rows of equal width. A column's name is empty if the file has no header."""

    path: Path
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    skipped: list[int] = field(default_factory=list)
    """The lines among the rows that hold only a word, such as MIN: or END."""

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def loose_numbers(self, column: int) -> Array:
        """A column as complex numbers, with NaN for each cell that is none."""
        return np.array([np.nan if (value := _number(cell)) is None else value for cell in self.cells(column)], complex)

    def numbers(self, column: int) -> Array:
        """A column that must hold numbers. It is complex only if the file is."""
        values = self.loose_numbers(column)
        for row in np.flatnonzero(~np.isfinite(values)):
            cell = self.rows[row][column]
            problem = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
            raise RisceError(f"{self.places()[row]}: {self.title(column)} {problem}; correct or delete that line")
        return values if values.imag.any() else values.real

    def places(self) -> Array:
        return np.array([f"{self.path}, line {line}" for line in self.lines], object)

    def key(self, column: int) -> str:
        """What an option calls a column."""
        is_usable = self.names[column] and not self.names[column].isdigit()
        return self.names[column] if is_usable and self.names.count(self.names[column]) == 1 else str(column + 1)

    def title(self, column: int) -> str:
        return f"column {self.key(column)}"

    def find(self, key: str, flag: str) -> int:
        """The column with this name, or with this number counted from 1."""
        keys = [self.key(column) for column in range(len(self.names))]
        if plain_name(key) in keys:
            return keys.index(plain_name(key))
        if key.strip() in (str(column + 1) for column in range(len(keys))):
            return int(key) - 1
        raise RisceError(f"{self.path} has no column {key!r}; give {flag} one of {listing(keys)}")

    def keep(self, kept: Array) -> "Sheet":
        rows = np.flatnonzero(kept)
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])


def parse_sheet(text: str, path: Path) -> Sheet:
    """Split `text` at its commas, semicolons, tabs or spaces, below any title or header."""
    lines = {number: line.strip(" ") for number, line in enumerate(text.split("\n"), 1) if line.strip(FILLER)}
    remarks = {number: found[1] for number, line in lines.items() if (found := _REMARK.match(line.lstrip(FILLER)))}
    filled = {number: _TRAILING_REMARK.sub("", line) for number, line in lines.items() if number not in remarks}
    delimiter = _delimiter([line for line in filled.values() if re.search(r"\d", line)][-SAMPLED_ROWS:])
    rows = {number: _split(line, delimiter) for number, line in filled.items()}
    widths = Counter(len(cells) for cells in rows.values() if any(map(_is_value, cells)))
    if not widths:
        raise RisceError(f"{path} holds no rows of numbers or patterns; is it the right file?")
    width = max(widths, key=lambda width: (widths[width], width))
    first = next((number for number, cells in rows.items() if not _is_heading(cells, width)), None)
    if first is None:
        raise RisceError(f"{path} holds only headings; is it the right file?")
    above = [cells for number, cells in rows.items() if number < first]
    if first - 1 in remarks:  # NumPy writes its header as a comment.
        above.insert(0, _split(remarks[first - 1], delimiter))
    header = next((cells for cells in reversed(above) if len(cells) == width and _is_heading(cells, width)), None)
    # A header may name last columns that are empty in most rows.
    named_width = len(rows.get(first - 1, []))
    if header is None and named_width > width > 1:
        header = rows[first - 1][:width]
    widest = max(named_width, width) if header else width
    sheet = Sheet(path, [plain_name(name) for name in header or [""] * width], [], [])
    for number, cells in rows.items():
        if number < first or cells == header:
            continue
        if width > 1 and len(cells) == 1 and not re.search(r"\d", cells[0]):
            sheet.skipped.append(number)
            continue
        if not width <= len(cells) <= widest:
            raise RisceError(
                f"{path}, line {number}: {counted(len(cells), 'value')} where other rows have {width}; "
                "correct or delete that line"
            )
        sheet.rows.append(cells[:width])
        sheet.lines.append(number)
    return sheet


def _delimiter(samples: list[str]) -> str | None:
    """None stands for spaces, or for a single column."""
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in samples]

    def most(marks: list[bool]) -> bool:
        return 2 * sum(marks) > len(marks)

    for mark in ";\t|":
        if most([mark in line for line in unquoted]):
            return mark
    if most([bool(_SPACED_DECIMAL_COMMAS.fullmatch(line) or _LONE_DECIMAL_COMMA.fullmatch(line)) for line in unquoted]):
        return None
    return "," if most(["," in line for line in unquoted]) else None


def _split(line: str, delimiter: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True), [])
    except csv.Error:  # A cell longer than any pattern, which the caller refuses by its line.
        cells = [line]
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if delimiter == "|" and line.startswith("|"):
        return [] if set(line) <= set("|-: ") else cells[1:]
    return cells


def _is_value(cell: str) -> bool:
    return _number(cell) is not None or bool(_PATTERN.fullmatch(cell))


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a line above the first row is a title or a header, and not a row with a spoilt cell."""
    values = [cell for cell in cells if _is_value(cell)]
    if not values:
        return True
    counting = [[str(first + step) for step in range(len(values))] for first in (0, 1)]
    if len(values) >= LEAST_LABELS and values in counting:
        return True  # Elements' numbers as the columns' names.
    has_pattern = any(MARKED_HEX.fullmatch(cell) for cell in cells)
    return len(cells) != width and not _is_value(cells[0]) and not has_pattern
