"""The log of `gr-risce tune`, whose first line describes the surface."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from risce._errors import RisceError
from risce.settings.surface import SurfaceSettings

FORMAT_VERSION = 1
_FIRST_LINE = re.compile(r"\s*#\s*gr-risce readings\s*(.*?)[\s,;]*", re.IGNORECASE)
# With more states than this, a last state of 1 may be what is left of 12.
_ONE_DIGIT_STATES = 10


class TuneLog(NamedTuple):
    """What the first line says, and the text without a last line that was cut off."""

    surface: SurfaceSettings
    seek: str
    text: str


def open_tune_log(text: str, path: Path, notes: list[str]) -> TuneLog | None:
    """None for any other text."""
    # An editor or a spreadsheet may have put a line above it, or quoted it.
    lines = [line.replace('""', '"').rstrip(",; \t").strip('"') for line in text.split("\n") if "#" in line]
    found = next(filter(None, map(_FIRST_LINE.fullmatch, lines)), None)
    if not found:
        return None
    damaged = RisceError(f"{path}, line 1: the description of the surface is damaged; delete that line, and add --link")
    try:
        described = json.loads(found[1].lower())
        if described["version"] != FORMAT_VERSION:
            raise RisceError(f"{path} has format version {described['version']}; update gr-risce to read it")
        surface = SurfaceSettings(**described["surface"])
        seek = described.get("seek", "peak")
    except RisceError:
        raise
    except (ValidationError, ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
    states = surface.coefficients()
    if seek not in ("peak", "null") or states is None:
        raise damaged
    last = text.rstrip().rpartition("\n")[2]
    is_row = bool(re.match(r"\W*\d", last))
    delimiter = next((mark for mark in ";\t|," if mark in last), None)
    is_short = len(last.strip(",;| \t").split(delimiter)) < surface.elements + 2
    may_lack_digit = len(states) > _ONE_DIGIT_STATES and not text.endswith("\n")
    if is_row and (is_short or may_lack_digit):
        notes.append(f"the last line of {path} is cut off, so it is left out")
        text = text.rstrip().rpartition("\n")[0]
    if not re.search(r"^\W*\d", text, re.MULTILINE):
        raise RisceError(f"{path} holds no readings yet; let gr-risce tune run for longer")
    return TuneLog(surface, seek, text)
