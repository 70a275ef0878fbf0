"""Text in any encoding, and the tables of numbers in it."""

import codecs
import re
from pathlib import Path

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files.arrays import read_arrays
from risce._files.paths import existing_file
from risce._words import counted

# A larger file is likely the wrong one, and reading it could exhaust a laptop's memory.
MAX_TABLE_BYTES = 2**27
SAMPLED_ROWS = 50
"""The last rows of a table are enough to show its delimiter."""
LEAST_LABELS = 3
"""Fewer numbers that count up, such as 0 and 1, could just as well be states as the columns' labels."""
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A comment or a Markdown fence. A spreadsheet's #N/A or #DIV/0! is a spoilt cell, and must not hide its row.
_REMARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*|^ *```.*")
# Letters that are no part of a number such as 1e-3+2j, nor of TRUE or FALSE.
_WORD = re.compile(r"\b(?!true\b|false\b)[^\W\d]|\d[^\W\deij]", re.IGNORECASE)
FILLER = " \t,;|\"'"
"""A line of only these is empty."""


def read_text(path: str | Path, max_bytes: int) -> str:
    """Return a text file's content with plain line ends, whatever its encoding."""
    try:
        with existing_file(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise RisceError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    if len(data) > max_bytes:
        raise RisceError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MB; is it the right file?")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise RisceError(f"{path} is not a text file; save it as UTF-8 text")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # A byte order mark, and the end mark of DOS.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"\r+\n?", "\n", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def read_table(path: str | Path) -> Array:
    """Return the grid of numbers in a .npy, CSV or text file; it is complex only if the file is."""
    if Path(path).suffix.lower() == ".npy":
        return np.atleast_2d(next(iter(read_arrays(path).values())))
    return parse_table(read_text(path, MAX_TABLE_BYTES), str(path))


def parse_table(text: str, source: str) -> Array:
    """Parse rows of numbers split by commas, semicolons, tabs or spaces, below any title or header."""
    lines = [_REMARK.sub("", line).strip() for line in text.split("\n")]
    # A title may hold any punctuation, so only rows without words tell how all are split.
    filled = [line for line in lines if line.strip(FILLER)][-SAMPLED_ROWS:] or [""]
    samples = [line for line in filled if not _WORD.search(line)] or filled[-1:]
    delimiter = next((mark for mark in ";\t|," if any(mark in line for line in samples)), None)
    width = len(_cells(samples[-1], delimiter))
    rows: list[list[complex]] = []
    first_column = 0
    for number, line in enumerate(lines, 1):
        cells = _cells(line, delimiter)[first_column:]
        values = [parse_number(cell) for cell in cells]
        numbers = [value for value in values if value is not None]
        if not rows and len(cells) == width > 2 and cells == ["", *map(str, range(width - 1))]:
            first_column = 1  # pandas numbers the columns and the rows.
            continue
        if not line.strip(FILLER) or (not rows and _is_heading(line, values, width)):
            continue
        if None in values:
            column = values.index(None)
            problem = f"{cells[column][:40]!r} is not a number" if cells[column] else "the cell is empty"
            raise RisceError(f"{source}, line {number}: {problem}; put a number in column {first_column + column + 1}")
        if rows and len(values) != len(rows[0]):
            raise RisceError(
                f"{source}, line {number}: {counted(len(values), 'value')} where earlier rows have {len(rows[0])}; "
                "make all rows the same length"
            )
        rows.append(numbers)
    if not rows:
        raise RisceError(f"{source} holds no numbers; expected rows split by commas, semicolons or spaces")
    table = np.array(rows)
    return table if table.imag.any() else table.real


def _is_heading(line: str, values: list[complex | None], width: int) -> bool:
    """Whether a line above the first row is a title or a header, and not a row with a spoilt cell."""
    numbers = len(values) - values.count(None)
    if not numbers:
        return bool(_WORD.search(line)) or not re.search(r"\d", line)
    starts_with_words = values[0] is None and bool(_WORD.search(line))
    has_few_numbers = 2 * numbers < width
    return starts_with_words and has_few_numbers and len(values) != width


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = [cell.strip(" \t\"'") for cell in line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str) -> complex | None:
    """Parse 0.5, 0,5, 1-2i, or a spreadsheet's TRUE or FALSE."""
    cell = cell.lower().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if cell in ("false", "true"):
        return complex(cell == "true")
    if not re.search(r"\d", cell):
        return None
    unspaced = re.sub(r" *([+-]) *", r"\1", cell)
    try:
        return complex(unspaced.replace("i", "j"))
    except ValueError:
        return None
