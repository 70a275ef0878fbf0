"""A network analyser's traces, one file a pattern: Touchstone, or CSV of Hz, dB and degrees."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import MAX_TABLE_BYTES, read_text
from risce.files.tables.parts import (
    Choices,
    Part,
    Patterns,
    hertz_per_unit,
    is_frequency,
    listing,
    matching,
    plain_name,
)
from risce.files.tables.pattern_forms import in_order
from risce.files.tables.sheet import parse_sheet
from risce.files.tables.units import are_pair, complex_from, stem

_TOUCHSTONE = re.compile(r"\.(s\d{1,2}p|ts)", re.IGNORECASE)
# Files of one sweep may round its frequencies differently, but by no more than this share.
_SAME_FREQUENCY = 1e-7
# An analyser that measures a surface starts far above this, so smaller numbers are not in Hz.
_LOWEST_HZ = 1e6

_Trace = tuple[Array, dict[str, Array]]


def is_touchstone(path: Path) -> bool:
    return bool(_TOUCHSTONE.fullmatch(path.suffix))


def trace_files(folder: Path, others: list[Path]) -> list[Path]:
    """The traces in a folder, without `others`, which the user named as tables of their own."""
    taken = {path.resolve() for path in others}
    files = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
    files = [path for path in files if path.resolve() not in taken]
    touchstone = [path for path in files if is_touchstone(path)]
    traces = touchstone or [path for path in files if path.suffix.lower() == ".csv"]
    if not traces:
        raise RisceError(f"{folder} holds no Touchstone or .csv files; give the folder that has one for each pattern")
    return traces


def read_traces(files: list[Path], listed: Patterns | None, choices: Choices, notes: list[str]) -> Part:
    files = sorted(files, key=_natural_order)
    source = str(files[0].parent)
    if listed is None:
        raise RisceError(f"the traces in {source} do not say their patterns; give a file of them as another TABLE")
    frequencies, parameters = _read_trace(files[0])
    name = _choose(list(parameters), choices.reading, files[0])
    responses = [parameters[name]]
    for path in files[1:]:
        hertz, parameters = _read_trace(path)
        if hertz.shape != frequencies.shape or not np.allclose(hertz, frequencies, rtol=_SAME_FREQUENCY, atol=0):
            raise RisceError(f"{path} has other frequencies than {files[0].name}; measure it again with the same sweep")
        if name not in parameters:
            raise RisceError(f"{path} lacks {name.upper()}, which {files[0].name} has; save all traces alike")
        responses.append(parameters[name])
    for path, response in zip(files, responses, strict=True):
        if not np.isfinite(response).all():
            raise RisceError(f"{path} holds a value that is not finite; measure it again")
    patterns = in_order(listed, len(files), source)
    kept = np.ones(len(frequencies), bool)
    for key, wanted in choices.where:
        if plain_name(key) != "hz":
            raise RisceError(f"traces have no column {key!r}; choose a band, as in --where hz=3.4e9:3.6e9")
        kept &= matching(frequencies, key, wanted, source)
    notes.append(f"{name.upper() or 'the trace'} is read from {files[0].name} to {files[-1].name}, in natural order")
    return Part(source, np.array(responses)[:, kept], patterns, frequencies[kept])


def _natural_order(path: Path) -> list[str | int]:
    """2.csv comes before 10.csv."""
    pieces = re.split(r"([0-9]+)", str(path).lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _choose(names: list[str], choice: str | None, path: Path) -> str:
    """By default the one transmission to a higher port: S21, or S43 on ports 3 and 4."""
    forward = [name for name in names if re.fullmatch(r"s\d\d", name) and name[1] > name[2]]
    candidates = [name for name in names if name == plain_name(choice)] if choice else forward or names
    if len(candidates) != 1:
        problem = f"{path} has no {choice!r}" if choice else f"{path} holds several transmissions"
        raise RisceError(f"{problem}; give --reading one of {listing(name.upper() for name in candidates or names)}")
    return candidates[0]


def _read_trace(path: Path) -> _Trace:
    text = read_text(path, MAX_TABLE_BYTES)
    return _parse_touchstone(text, path) if is_touchstone(path) else _parse_csv(text, path)


def _parse_touchstone(text: str, path: Path) -> _Trace:
    # Not skrf.Network, which first tries to unpickle a file.
    from skrf.io.touchstone import Touchstone

    lines = [line.partition("!")[0].strip().replace(",", ".") for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if not line.startswith(("#", "[")) and not re.fullmatch(r"[-+.\deE\s]*", line):
            raise RisceError(f"{path}, line {number}: {line[:40]!r} is not a row of numbers; correct it")
    file = io.StringIO("".join(f"{line}\n" for line in lines if line))
    file.name = f"trace{path.suffix.lower()}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies, matrices = Touchstone(file).get_sparameter_arrays()
    except Exception as error:  # A damaged file fails inside scikit-rf in many ways.
        raise RisceError(f"cannot read {path} as Touchstone ({error}); is it cut off? Save it again") from None
    if not len(frequencies):
        raise RisceError(f"{path} holds no trace; save it again")
    ports = range(matrices.shape[1])
    return frequencies, {f"s{to + 1}{source + 1}": matrices[:, to, source] for to in ports for source in ports}


def _parse_csv(text: str, path: Path) -> _Trace:
    sheet = parse_sheet(text, path)
    names = sheet.names
    columns = range(len(names))
    pairs = [(first, second) for first in columns for second in columns if are_pair(names[first], names[second])]
    if not pairs and len(names) == 3:
        names = [names[0], "db", "deg"]
        pairs = [(1, 2)]
        if np.abs(sheet.numbers(2)).max() <= np.pi:
            raise RisceError(f"column 3 of {path} does not look like degrees; add a header such as hz,re,im")
    if not pairs:
        raise RisceError(
            f"{path} is not a trace, which has the columns Hz, dB and degrees; "
            "move it out of the folder, or give it as a TABLE of its own"
        )
    band = next((column for column in columns if is_frequency(names[column])), 0)
    frequencies = sheet.numbers(band).real * hertz_per_unit(names[band])
    if frequencies.max() < _LOWEST_HZ and "hz" not in names[band]:
        raise RisceError(f"{sheet.title(band)} of {path} does not look like Hz; add a header such as ghz,db,deg")
    return frequencies, {
        stem(names[first]): complex_from(sheet.numbers(first), sheet.numbers(second), names[first], names[second])
        for first, second in pairs
    }
