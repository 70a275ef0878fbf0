"""The log of `gr-risce tune`, whose first line describes the surface."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from risce._errors import RisceError
from risce.files.power_log import VERSION
from risce.settings.surface import SurfaceSettings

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
        if described["version"] != VERSION:
            raise RisceError(f"{path} has format version {described['version']}; update gr-risce to read it")
        surface = SurfaceSettings(**described["surface"])
        seek = described.get("seek", "peak")
    except RisceError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
    if seek not in ("peak", "null") or not surface.state_bits:
        raise damaged
    if _is_cut_off(text, surface):
        notes.append(f"the last line of {path} is cut off, so it is left out")
        text = text.rstrip().rpartition("\n")[0]
    if not re.search(r"^\W*\d", text, re.MULTILINE):
        raise RisceError(f"{path} holds no readings yet; let gr-risce tune run for longer")
    return TuneLog(surface, seek, text)


def _is_cut_off(text: str, surface: SurfaceSettings) -> bool:
    """Whether the last line is a row that may lack a cell or a digit. A row holds seconds, dB and the states."""
    last = text.rstrip().rpartition("\n")[2]
    if not re.match(r"\W*\d", last):
        return False
    delimiter = next((mark for mark in ";\t|," if mark in last), None)
    is_short = len(last.strip(",;| \t").split(delimiter)) < surface.elements + 2
    may_lack_digit = 2**surface.state_bits > _ONE_DIGIT_STATES and not text.endswith("\n")
    return is_short or may_lack_digit
