"""From the files that a user names to one capture, checked against its link."""

import re
import tarfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from risce._errors import RisceError
from risce._files import existing_file
from risce.files.capture_diagnosis import check_sign
from risce.files.capture_file_meta import DETACHED, read_detached, read_inline
from risce.files.capture_kinds import SIGNATURE_BYTES, Kind, kind_of
from risce.files.capture_npy import read_npy
from risce.files.capture_parts import Recording, check_frequencies, check_rates, check_streams, common_segments
from risce.files.capture_raw import chosen_format, read_raw
from risce.files.capture_wav import read_wav
from risce.files.captures import READ_ERRORS, Capture, RecordedSweep
from risce.files.folders import Archive, Folder
from risce.files.sigmf_reading import read_archive, read_collection, read_recording
from risce.files.sigmf_sweeps import SweepFinder
from risce.files.sigmf_writing import COLLECTION, DATA, META, pair_of
from risce.files.stored_link import frame_differences
from risce.link import Link
from risce.waveform.mirror import HIDDEN_SWAP, swap_is_hidden

_READERS = {Kind.WAV: read_wav, Kind.NPY: read_npy, Kind.FILE_META: read_inline}
_ARCHIVE = re.compile(r"\.sigmf(\.gz|\.xz|\.zip)?$", re.IGNORECASE)


def open_capture(paths: Sequence[str | Path], link: Link | None = None, raw_format: str | None = None) -> Capture:
    """The antennas in `paths`, in that order. `link` wins over one inside, and `raw_format` over a suffix."""
    raw_format = chosen_format(raw_format) if raw_format else None
    disk = Folder()
    named = _without_second_halves([Path(path) for path in paths])
    if not named:
        raise RisceError("no capture was given; name at least one file")
    described = [_described(path, disk, bool(raw_format)) for path in named]
    warnings: list[str] = []
    link = _choose_link(link, [recording for some in described for recording in some], named[0], warnings)
    channels = link.antennas if len(named) == 1 else 1
    recordings = []
    for path, some in zip(named, described, strict=True):
        recordings += some or [read_raw(disk, path, link, raw_format, channels)]
    is_foreign = not any(recording.has_link for recording in recordings)
    if is_foreign and swap_is_hidden(link.layouts[0], link.tone_bins):
        warnings.append(HIDDEN_SWAP)
    if raw_format and all(described):
        warnings.append("--format is not used: the recording's own metadata gives the format")
    warnings += [warning for recording in recordings for warning in recording.warnings]
    streams = [stream for recording in recordings for stream in recording.streams]
    check_streams(streams, link, [recording.name for recording in recordings], warnings)
    for stream in streams:
        check_sign(stream)
    check_rates(recordings, link)
    check_frequencies(recordings)
    segments = common_segments(recordings, link)
    sweeps = _sweeps(recordings, link, min(stream.samples for stream in streams), warnings)
    assumptions = dict.fromkeys(assumption for recording in recordings for assumption in recording.assumptions)
    return Capture(link, streams, segments, disk.used, warnings, list(assumptions), sweeps)


def _sweeps(recordings: list[Recording], link: Link, samples: int, warnings: list[str]) -> list[RecordedSweep]:
    stepped = next((recording for recording in recordings if recording.is_stepped), None)
    if stepped is None:
        return []
    finder = SweepFinder(link, stepped.name, samples, stepped.segments, stepped.first_index or 0)
    return finder.find(stepped.annotations, stepped.origin, warnings)


def _without_second_halves(paths: list[Path]) -> list[Path]:
    """A shell's `take.*` names both the samples and the file that describes them."""
    described = {path.with_suffix("") for path in paths if path.suffix.lower() == META}
    data = {path for path in paths if path.suffix.lower() == DATA and path.with_suffix("") in described}
    headers = {path for path in paths if path.suffix == DETACHED and path.with_suffix("") in paths}
    return [path for path in paths if path not in data | headers]


def _described(path: Path, disk: Folder, format_given: bool) -> list[Recording]:
    """The recordings that `path` stands for; none if it is a raw file."""
    suffix = path.suffix.lower()
    if suffix == COLLECTION:
        return read_collection(disk, path)
    if suffix == META:
        return [read_recording(disk, path)]
    if _ARCHIVE.search(path.name) and path.exists():
        return _archive(path, disk)
    if (path.is_file() and suffix != DATA) or (suffix == DATA and format_given):
        return _by_content(path, disk)
    if meta := disk.find(pair_of(path)[0]):
        return [read_recording(disk, meta)]
    disk.size(path)
    raise RisceError(f"{path} has no {META} file beside it; restore that, or give --format and --link")


def _by_content(path: Path, disk: Folder) -> list[Recording]:
    kind = kind_of(_start(path))
    if kind is Kind.FILE_META and path.suffix == DETACHED:
        return [read_detached(disk, path.with_suffix(""), path)]
    if kind in _READERS:
        return [_READERS[kind](disk, path)]
    if _is_archive(path, kind):
        return _archive(path, disk)
    if kind:
        unpack = kind in (Kind.ZIP, Kind.COMPRESSED, Kind.TAR)
        remedy = "unpack it first" if unpack else "save the samples as SigMF, WAV, .npy or a raw file"
        raise RisceError(f"{path} is {kind.value}, which is not read as a recording; {remedy}")
    headers = path.with_name(path.name + DETACHED)
    if headers.is_file() and kind_of(_start(headers)) is Kind.FILE_META:
        return [read_detached(disk, path, headers)]
    return []


def _is_archive(path: Path, kind: Kind | None) -> bool:
    if kind is Kind.ZIP:
        return path.suffix.lower() == ".zip"
    with suppress(*READ_ERRORS):
        return kind in (Kind.TAR, Kind.COMPRESSED) and tarfile.is_tarfile(path)
    return False


def _archive(path: Path, disk: Folder) -> list[Recording]:
    disk.used.append(path)
    return read_archive(Archive(path), str(path))


def _start(path: Path) -> bytes:
    try:
        with existing_file(path).open("rb") as file:
            return file.read(SIGNATURE_BYTES)
    except OSError as error:
        raise RisceError(f"cannot read {path}: {error.strerror}; check its permissions") from None


def _choose_link(given: Link | None, recordings: list[Recording], first: Path, warnings: list[str]) -> Link:
    inside = filter(None, (recording.link() for recording in recordings))
    if given is None:
        if link := next(inside, None):
            return link
        raise RisceError(f"{first} does not say which link it holds; give the link file with --link")
    with suppress(RisceError):
        recorded = next(inside, None)
        if recorded and (keys := frame_differences(given, recorded)):
            warnings.append(f"the link given is used, but the recording's own differs in {', '.join(keys)}")
    return given
