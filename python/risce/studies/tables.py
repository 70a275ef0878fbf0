"""A study's numbers as CSV."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from risce._files import atomic_write

FORMAT_VERSION = 1


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], force: bool) -> None:
    """Write UTF-8 rows under `header`, with the format's version as the last column. NaN is an empty cell."""
    with atomic_write(path, force) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*header, "format_version"])
        writer.writerows([*map(_cell, row), FORMAT_VERSION] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"'{value}"  # A spreadsheet would run such text as a formula.
    return value
