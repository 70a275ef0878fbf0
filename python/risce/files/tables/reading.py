"""From the files that a user names to one set of readings and patterns."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import MAX_TABLE_BYTES, read_text
from risce.files.tables.arrays import ArrayFile
from risce.files.tables.parts import Choices, Part, Patterns
from risce.files.tables.pattern_columns import pattern_list
from risce.files.tables.pattern_forms import from_json
from risce.files.tables.sheet import Sheet, parse_sheet
from risce.files.tables.surface import coefficients, find_surface
from risce.files.tables.text import read_sheet
from risce.files.tables.traces import is_touchstone, read_traces, trace_files
from risce.files.tables.tune_log import TuneLog, open_tune_log
from risce.settings.surface import SurfaceSettings


@dataclass(frozen=True)
class Readings:
    """All that a fit needs, with the rows in the order in which the tables give them."""

    values: Array
    """Power in dB (P,) if real; responses (P, ...) if complex."""
    phi: Array
    frequencies_hz: Array | None
    surface: SurfaceSettings
    seek: str
    notes: list[str]
    """What was assumed or left out."""
    files: list[Path]

    @property
    def is_power(self) -> bool:
        return not np.iscomplexobj(self.values)

    @property
    def kind(self) -> str:
        return "power" if self.is_power else "responses"


_Source = Sheet | ArrayFile | Patterns | list[Path]


def read_tables(paths: list[Path], choices: Choices) -> Readings:
    """Read tables of one channel. One of `paths` may hold only the patterns that the others refer to."""
    notes: list[str] = []
    logs: list[TuneLog] = []
    loose_traces = [path for path in paths if is_touchstone(path)]
    sources = [_open(path, paths, logs, notes) for path in paths if path not in loose_traces]
    if loose_traces:
        sources.append(loose_traces)
    lists = [_as_pattern_list(source, notes) for source in sources]
    if len(sources) == 1 and (choices.reading or choices.unit) and not isinstance(sources[0], Patterns):
        lists = [None]
    tables = [source for source, found in zip(sources, lists, strict=True) if found is None]
    if not tables:
        raise RisceError(
            f"{paths[0]} holds only patterns; give the readings as another TABLE, or name them by --reading"
        )
    if len(sources) - len(tables) > 1:
        raise RisceError("several of the tables hold only patterns; join them into one file")
    listed = next((found for found in lists if found is not None), None)
    parts = [_read(table, listed, choices, notes) for table in tables]
    for part in parts[1:]:
        _check_alike(parts[0], part)
    if len(parts) > 1:
        notes.append(f"the {len(parts)} tables are joined in the order given, as readings of one channel")
    patterns = replace(
        parts[0].patterns,
        values=np.concatenate([part.patterns.values for part in parts]),
        places=np.concatenate([part.patterns.places for part in parts]),
    )
    if logs and choices.surface is None:
        _check_logs(logs, choices)
        choices = replace(choices, surface=logs[0].surface)
    surface = find_surface(patterns, choices, notes)
    return Readings(
        values=np.concatenate([part.values for part in parts]),
        phi=coefficients(patterns, surface),
        frequencies_hz=parts[0].frequencies_hz,
        surface=surface,
        seek=logs[0].seek if logs else "peak",
        notes=list(dict.fromkeys(notes)),
        files=[*paths, *(path for source in sources if isinstance(source, list) for path in source)],
    )


def _open(path: Path, paths: list[Path], logs: list[TuneLog], notes: list[str]) -> _Source:
    if path.is_dir():
        return trace_files(path, paths)
    if path.suffix.lower() in (".npz", ".npy", ".mat"):
        return ArrayFile(path)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise RisceError(f"{path} is a spreadsheet; save it as CSV")
    text = read_text(path, MAX_TABLE_BYTES)
    if path.suffix.lower() == ".json":
        return from_json(text, path, notes)
    if log := open_tune_log(text, path, notes):
        logs.append(log)
        text = log.text
    return parse_sheet(text, path)


def _as_pattern_list(source: _Source, notes: list[str]) -> Patterns | None:
    if isinstance(source, Sheet):
        return pattern_list(source, notes)
    if isinstance(source, ArrayFile):
        return source.pattern_list(notes)
    return source if isinstance(source, Patterns) else None


def _read(source: _Source, listed: Patterns | None, choices: Choices, notes: list[str]) -> Part:
    if isinstance(source, Sheet):
        return read_sheet(source, listed, choices, notes)
    if isinstance(source, ArrayFile):
        return source.read(listed, choices, notes)
    assert isinstance(source, list)
    return read_traces(source, listed, choices, notes)


def _check_alike(first: Part, other: Part) -> None:
    def form(part: Part) -> dict[str, object]:
        patterns = part.patterns
        return {
            "kind of reading": (np.iscomplexobj(part.values), part.values.shape[1:]),
            "frequencies": None if part.frequencies_hz is None else part.frequencies_hz.tolist(),
            "patterns' size or form": (patterns.values.shape[1], patterns.is_hex, np.iscomplexobj(patterns.values)),
        }

    for name, value in form(first).items():
        if form(other)[name] != value:
            raise RisceError(f"{first.source} and {other.source} differ in their {name}; fit each on its own")
    for key, condition in first.conditions.items():
        if other.conditions.get(key, condition) != condition:
            raise RisceError(
                f"column {key} is {condition} in {first.source} and {other.conditions[key]} in {other.source}; "
                f"fit each on its own, or add --ignore {key} if the channel does not depend on it"
            )


def _check_logs(logs: list[TuneLog], choices: Choices) -> None:
    surface = logs[0].surface
    if any(log.surface != surface for log in logs):
        raise RisceError("the logs describe different surfaces; fit each on its own")
    given = ((choices.rows, surface.rows), (choices.columns, surface.columns), (choices.bits, surface.state_bits))
    if any(option not in (None, logged) for option, logged in given):
        raise RisceError("the log describes another surface than --rows, --columns or --bits; leave them out")
