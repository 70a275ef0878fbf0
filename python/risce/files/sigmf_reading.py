"""Reading SigMF metadata: pairs, collections and archives. Other tools' slips are passed over where that is safe.

`sigmf.fromfile` (1.14) fails on metadata with a byte order mark or in UTF-16, holds a compressed archive in memory
(206 MB for 200 MB of samples), and gives only one of an archive's recordings.
"""

import json
import re
from contextlib import suppress
from functools import partial
from itertools import groupby
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from risce._errors import RisceError
from risce.files.capture_kinds import SIGNATURE_BYTES, kind_of
from risce.files.capture_parts import Recording
from risce.files.captures import COUNT_LIMIT, READ_ERRORS, Segment, Stream, read_bytes
from risce.files.folders import Archive, Folder
from risce.files.sigmf_writing import COLLECTION, DATA, EXTENSION, META
from risce.settings.table import MAX_ANTENNAS

# Room for the largest schedule of state numbers.
_MAX_META_BYTES = 2**28
# Beyond any radio, so a higher rate is a damaged number.
_MAX_SAMPLE_RATE = 1e12
# Above any radio's tuning, so a higher frequency is a damaged number.
_MAX_FREQUENCY = 1e15
_DATATYPE = re.compile(r"c(f32|f64|[iu](32|16|8))(_le|_be)?")


def read_archive(archive: Archive, name: str) -> list[Recording]:
    """In the order of its collection, or else of their names, with 2 before 10."""
    collections = archive.with_suffix(COLLECTION)
    names = archive.with_suffix(META)
    if len(collections) > 1 or not names:
        problem = "several collections; unpack it and give one" if names else f"no {META} file; is it SigMF?"
        raise RisceError(f"{name} holds {problem}")
    if collections:
        return read_collection(archive, collections[0])
    names.sort(key=lambda member: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(member)))
    return [read_recording(archive, member) for member in names]


def read_collection(folder: Folder, name: PurePath) -> list[Recording]:
    fields = _read_json(folder, name, "collection")["collection"]
    _check_extensions(fields, folder.label(name))
    streams = fields.get("core:streams")
    try:
        # Before SigMF 1.2 a stream was a pair of name and hash.
        stems = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
        names = [name.parent / (stem.replace("\\", "/").removesuffix(META) + META) for stem in stems]
    except (TypeError, KeyError, IndexError, AttributeError):
        names = []
    if not 0 < len(names) <= MAX_ANTENNAS:
        raise RisceError(f"{folder.label(name)}: core:streams must name from 1 to {MAX_ANTENNAS} recordings")
    return [read_recording(folder, _member(folder, member, name)) for member in names]


def _member(folder: Folder, name: PurePath, collection: PurePath) -> PurePath:
    """A collection's recording: where it is named, or else in a subfolder, as an archive keeps it."""
    if found := folder.find(name) or folder.find(name.parent / name.stem / name.name):
        return found
    if isinstance(folder, Archive):
        subfolders = {member.parent for member in folder.members if member.parent.parent == name.parent}
    else:
        subfolders = set(Path(name.parent).glob("*/"))
    matches: list[PurePath] = []
    for subfolder in sorted(subfolders):
        with suppress(OSError):  # Someone else's folder may be closed to us.
            matches += filter(None, [folder.find(subfolder / name.name)])
    if len(matches) > 1:
        raise RisceError(
            f"{folder.label(collection)} names {name.name}, which both {matches[0].parent} and {matches[1].parent} "
            "hold; move the collection beside its own recordings"
        )
    return matches[0] if matches else _beside(folder, name, collection)


def read_recording(folder: Folder, name: PurePath) -> Recording:
    label = folder.label(name)
    document = _read_json(folder, name, "global")
    fields = document["global"]
    captures = document.get("captures") or [{}]
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise RisceError(f"{label}: captures must be a list of objects; repair the metadata")
    _check_fields(fields, label)
    dataset = fields.get("core:dataset")
    wanted = name.parent / PurePath(str(dataset)).name if dataset else name.with_suffix(DATA)
    data = _beside(folder, wanted, name)
    header, *later_headers = (_whole(capture, "core:header_bytes", 0, label) for capture in captures)
    if any(later_headers):
        raise RisceError(f"{label} has headers between its samples (core:header_bytes); save it without them")
    trailer = _whole(fields, "core:trailing_bytes", 0, label)
    size = max(folder.size(data) - header - trailer, 0)
    channels = _whole(fields, "core:num_channels", 1, label, least=1)
    stream = Stream(folder.label(data), partial(folder.open, data), size, _part(fields, label), channels, header)
    offset = _whole(fields, "core:offset", 0, label)
    segments, first_index, origin = _segments(captures, offset, label)
    if kind := kind_of(read_bytes(stream, 0, min(size, SIGNATURE_BYTES)).tobytes()):
        raise RisceError(
            f"{stream.name} is {kind.value}, but {label} describes bare samples; "
            "give that file alone under another suffix, or set core:header_bytes"
        )
    return Recording(
        label,
        [stream],
        fields.get("core:sample_rate"),
        first_index,
        segments,
        _frequencies(captures),
        fields=fields,
        annotations=document.get("annotations"),
        origin=origin,
    )


def _frequencies(captures: list[dict[str, Any]]) -> list[float]:
    stated: list[Any] = [capture.get("core:frequency") for capture in captures]
    numbers = [value for value in stated if type(value) in (int, float) and abs(value) < _MAX_FREQUENCY]
    return [float(value) for value, _ in groupby(numbers)]


def _beside(folder: Folder, name: PurePath, owner: PurePath) -> PurePath:
    if (found := folder.find(name)) is None:
        raise RisceError(f"{folder.label(owner)} needs {name.name}, which is missing; keep the files together")
    return found


def _read_json(folder: Folder, name: PurePath, section: str) -> dict[str, Any]:
    label = folder.label(name)
    if folder.size(name) > _MAX_META_BYTES:
        raise RisceError(f"{label} is too large to be SigMF metadata; is it the right file?")
    try:
        with folder.open(name) as file:
            data = file.read()
    except READ_ERRORS as error:
        raise RisceError(f"cannot read {label} ({error}); check its permissions, or copy it again") from None
    try:
        # Only descriptions hold more than ASCII, so a legacy code page does no harm.
        text = data.decode(json.detect_encoding(data), errors="replace")
        document = json.loads(text.strip("\ufeff\x1a"))
    except (ValueError, RecursionError) as error:
        problem = f"is not valid JSON ({error})" if data.strip() else "is empty"
        raise RisceError(f"{label} {problem}; repair it, or read the samples alone with --format and --link") from None
    if not isinstance(document, dict) or not isinstance(document.get(section), dict):
        raise RisceError(f'{label} has no "{section}" object; is it SigMF?')
    return document


def _check_fields(fields: dict[str, Any], label: str) -> None:
    rate = fields.get("core:sample_rate")
    if rate is not None and not (type(rate) in (int, float) and 0 < rate <= _MAX_SAMPLE_RATE):
        raise RisceError(f"{label}: core:sample_rate must be a number above 0, not {rate!r:.40}; repair the metadata")
    _check_extensions(fields, label)


def _check_extensions(fields: dict[str, Any], label: str) -> None:
    extensions = fields.get("core:extensions")
    if not isinstance(extensions, list):
        return
    for extension in extensions:
        if not isinstance(extension, dict):
            continue
        if extension.get("name") == EXTENSION["name"]:
            version = str(extension.get("version"))
            if version.partition(".")[0] != "1":
                raise RisceError(f"{label} uses version {version:.20} of the risce extension; upgrade gr-risce")
        elif str(extension.get("optional")).lower() == "false":
            raise RisceError(
                f"{label} requires the SigMF extension {extension.get('name')!r:.40}, which gr-risce does not know; "
                "if it leaves the samples' meaning alone, mark it as optional"
            )


def _part(fields: dict[str, Any], label: str) -> np.dtype:
    from sigmf.sigmffile import dtype_info

    datatype = fields.get("core:datatype")
    spelling = str(datatype).strip().lower()
    if not _DATATYPE.fullmatch(spelling):
        raise RisceError(
            f"{label}: core:datatype is {datatype!r:.40}; convert the samples to a complex type, such as cf32_le"
        )
    return np.dtype(dtype_info(spelling)["component_dtype"])


def _segments(captures: list[dict[str, Any]], offset: int, label: str) -> tuple[list[Segment], int, int]:
    """The segments that matter to the receiver, and the first sample's global index and own number."""
    starts = [_whole(capture, "core:sample_start", 0, label) for capture in captures]
    if starts != sorted(starts):
        raise RisceError(f"{label}: captures must be sorted by core:sample_start; repair the metadata")
    # Writers differ on whether sample_start counts from core:offset.
    origin = offset if starts[0] >= offset else 0
    first_lead = _whole(captures[0], "core:global_index", starts[0], label) - starts[0]
    lead = first_lead  # of the radio's count over the file's
    segments = []
    frequency = captures[0].get("core:frequency")
    for start, capture in zip(starts, captures, strict=True):
        lost = _whole(capture, "core:global_index", start + lead, label) - start - lead
        retuned = frequency is not None and capture.get("core:frequency", frequency) != frequency
        lead += lost
        frequency = capture.get("core:frequency", frequency)
        broken = start > origin and bool(lost or retuned or capture.get("risce:gap"))
        segment = Segment(start - origin, max(lost, 0) if broken else None, bool(capture.get("risce:frame_start")))
        if broken or segment.starts_frame:
            segments.append(segment)
    return segments, offset + first_lead, origin


def _whole(fields: dict[str, Any], key: str, default: int, label: str, least: int = 0) -> int:
    value = default if fields.get(key) is None else fields[key]
    if key in fields and not (type(value) in (int, float) and least <= value < COUNT_LIMIT and value == int(value)):
        raise RisceError(f"{label}: {key} must be a whole number from {least}, not {value!r:.40}; repair the metadata")
    return int(value)
