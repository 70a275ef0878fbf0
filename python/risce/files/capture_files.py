"""From the files that a user names to one capture, checked against its link."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from risce._errors import RisceError, choose
from risce.files.captures import Capture, RecordedSweep, Segment, Stream
from risce.files.folders import Archive, Folder
from risce.files.sigmf_reading import Recording, read_archive, read_collection, read_recording
from risce.files.sigmf_sweeps import SweepFinder
from risce.files.sigmf_writing import COLLECTION, DATA, META, pair_of
from risce.files.stored_link import frame_differences
from risce.link import Link
from risce.waveform.mirror import HIDDEN_SWAP, swap_is_hidden

RAW_FORMATS = {"cf32": "<f4", "sc16": "<i2"}
_RAW_SUFFIXES = {".cf32": "cf32", ".fc32": "cf32", ".cfile": "cf32", ".sc16": "sc16", ".cs16": "sc16", ".ci16": "sc16"}
_ARCHIVE = re.compile(r"\.sigmf(\.gz|\.xz|\.zip)?$", re.IGNORECASE)
# A radio's true rate differs a little from the one that it was asked for.
_RATE_TOLERANCE = 1e-4


def open_capture(paths: Sequence[str | Path], link: Link | None = None, raw_format: str | None = None) -> Capture:
    """The antennas in `paths`, in that order. `link` wins over one inside, and `raw_format` over a suffix."""
    raw_format = choose("format", raw_format, RAW_FORMATS) if raw_format else None
    disk = Folder()
    named = _without_second_halves([Path(path) for path in paths])
    if not named:
        raise RisceError("no capture was given; name at least one file")
    found = [_sigmf(path, disk, bool(raw_format)) for path in named]
    recordings = [recording for some in found for recording in some]
    warnings: list[str] = []
    link = _choose_link(link, recordings, named[0], warnings)
    is_foreign = not any(recording.has_link for recording in recordings)
    if is_foreign and swap_is_hidden(link.layouts[0], link.tone_bins):
        warnings.append(HIDDEN_SWAP)
    streams = []
    assumptions = []
    for path, some in zip(named, found, strict=True):
        if some:
            streams += [recording.stream for recording in some]
            continue
        kind = raw_format or _RAW_SUFFIXES.get(path.suffix.lower())
        channels = link.antennas if len(named) == 1 else 1
        part = np.dtype(RAW_FORMATS[kind or "cf32"])
        streams.append(Stream(str(path), partial(disk.open, path), disk.size(path), part, channels))
        if not kind:
            assumptions.append("the samples are cf32 (for 16-bit integers add --format sc16)")
        if channels > 1:
            assumptions.append(f"{path} interleaves the link's {channels} antennas (else give one file for each)")
        assumptions.append(f"the sample rate is the link's {link.sample_rate:.10g} S/s")
    if raw_format and all(found):
        warnings.append("--format is not used: SigMF metadata gives the format")
    _check_streams(streams, link, warnings)
    _check_rates(recordings, link)
    segments = _common_segments(recordings, link)
    sweeps = _sweeps(recordings, link, min(stream.samples for stream in streams), warnings)
    return Capture(link, streams, segments, disk.used, warnings, list(dict.fromkeys(assumptions)), sweeps)


def _sweeps(recordings: list[Recording], link: Link, samples: int, warnings: list[str]) -> list[RecordedSweep]:
    stepped = next((recording for recording in recordings if recording.is_stepped), None)
    if stepped is None:
        return []
    finder = SweepFinder(link, stepped.name, samples, stepped.segments, stepped.first_index)
    return finder.find(stepped.annotations, stepped.origin, warnings)


def _without_second_halves(paths: list[Path]) -> list[Path]:
    """A shell's `take.*` names both files of a pair."""
    described = {path.with_suffix("") for path in paths if path.suffix.lower() == META}
    return [path for path in paths if not (path.suffix.lower() == DATA and path.with_suffix("") in described)]


def _sigmf(path: Path, disk: Folder, format_given: bool) -> list[Recording]:
    """The recordings that `path` stands for; none if it is a raw file."""
    suffix = path.suffix.lower()
    if suffix == COLLECTION:
        return read_collection(disk, path)
    if suffix == META:
        return [read_recording(disk, path)]
    if _ARCHIVE.search(path.name) and path.exists():
        disk.used.append(path)
        return read_archive(Archive(path), str(path))
    if (path.is_file() and suffix != DATA) or (suffix == DATA and format_given):
        return []
    if meta := disk.find(pair_of(path)[0]):
        return [read_recording(disk, meta)]
    disk.size(path)
    raise RisceError(f"{path} has no {META} file beside it; restore that, or give --format and --link")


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


def _check_streams(streams: list[Stream], link: Link, warnings: list[str]) -> None:
    if (antennas := sum(stream.channels for stream in streams)) != link.antennas:
        holder = f"{streams[0].name} holds" if len(streams) == 1 else f"the {len(streams)} files hold"
        noun = "antenna" if antennas == 1 else "antennas"
        raise RisceError(
            f"{holder} {antennas} {noun}, but the link has antennas = {link.antennas}; "
            "give each antenna once, or correct the link file"
        )
    seen = set()
    for stream in streams:
        if (place := Path(stream.name).resolve()) in seen:
            raise RisceError(f"{stream.name} is given twice; give each antenna's own file")
        seen.add(place)
        if not stream.samples:
            raise RisceError(f"{stream.name} is empty, or shorter than one sample; record it again")
        if spare := stream.size % stream.sample_bytes:
            warnings.append(f"{stream.name} ends in a truncated sample; its last {spare} bytes are left out")
    shortest = min(streams, key=lambda stream: stream.samples)
    longest = max(streams, key=lambda stream: stream.samples)
    if shortest.samples != longest.samples:
        warnings.append(
            f"the antennas have unequal lengths: {shortest.name} has {shortest.samples} samples and {longest.name} "
            f"has {longest.samples}; only the whole frames in the first {shortest.samples} are used"
        )


def _check_rates(recordings: list[Recording], link: Link) -> None:
    for recording in recordings:
        if (rate := recording.sample_rate) and not math.isclose(rate, link.sample_rate, rel_tol=_RATE_TOLERANCE):
            raise RisceError(
                f"{recording.name} has a sample rate of {rate:.10g} S/s, but the link has sample_rate = "
                f"{link.sample_rate:.10g}; correct the link file, or resample the recording"
            )


def _common_segments(recordings: list[Recording], link: Link) -> list[Segment]:
    segments = recordings[0].segments if recordings else []
    for other in recordings[1:]:
        if (other.segments, other.first_index) != (segments, recordings[0].first_index):
            raise RisceError(
                f"{recordings[0].name} and {other.name} start or lose samples at different places, so their "
                "antennas are out of step; record all antennas from one multi-channel source"
            )
    is_stepped = any(recording.is_stepped for recording in recordings)
    has_frame_starts = any(segment.starts_frame for segment in segments)
    if not (link.settings.training.sync_slots or is_stepped or has_frame_starts):
        raise RisceError(
            "the link has training.sync_slots = 0 and the capture does not say where frames start; "
            "record with sync slots, or with `gr-risce run --record`"
        )
    return segments
