"""The files of GNU Radio's File Meta Sink, whose headers lie between the samples or in a file of their own."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risce._errors import RisceError
from risce.files.capture_kinds import Kind, kind_of
from risce.files.capture_parts import RATE_TOLERANCE, Recording
from risce.files.captures import COUNT_LIMIT, Segment, Stream
from risce.files.folders import Folder
from risce.network import pmt_wire

DETACHED = ".hdr"
"""What the sink adds to the samples' file name for a file of headers."""
# The sink's METADATA_HEADER_SIZE. A dictionary of the stream's other tags follows.
_FIXED_BYTES = 149
# Ordinary tags are far smaller, and larger ones are skipped unread.
_MAX_TAG_BYTES = 2**16
# GNU Radio 3.8 starts a dictionary as it does a pair. The rest reads the same.
_DICTIONARY_MARK = b"\x09"
# By the sink's gr_file_types.
_PARTS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}


class _Header(NamedTuple):
    """What the sink says of the run of samples that follows."""

    length: int
    """Its own bytes, tags included."""
    size: int
    """The run's bytes."""
    item: tuple[int, int, bool]
    """An item's bytes, the number of its type, and whether it is complex."""
    rate: float
    time: Fraction
    frequency: float | None


def read_inline(disk: Folder, path: Path) -> Recording:
    end = disk.size(path)
    headers = []
    starts = []
    position = 0
    with disk.open(path) as file:
        while position + _FIXED_BYTES <= end:
            header = _read_header(file, position, path)
            position += header.length
            size = min(header.size, end - position)
            # A sink that was killed never filled in its last size.
            if not size and not _is_header(file, position):
                size = end - position
            if size > 0:
                headers.append(header._replace(size=size))
                starts.append(position)
                position += size
    sizes = [header.size for header in headers]
    return _recording(path, headers, partial(_open_runs, disk, path, starts, sizes), sum(sizes))


def read_detached(disk: Folder, path: Path, header_path: Path) -> Recording:
    end = disk.size(header_path)
    headers = []
    position = 0
    with disk.open(header_path) as file:
        while position + _FIXED_BYTES <= end:
            headers.append(_read_header(file, position, header_path))
            position += headers[-1].length
    size = disk.size(path)
    starts = accumulate((header.size for header in headers), initial=0)
    used = [header for header, start in zip(headers, starts, strict=False) if start < size]
    # Only the last may lack its size, if the sink was killed.
    filled = [header for header in used[:-1] if header.size] + used[-1:]
    return _recording(path, filled, partial(disk.open, path), size)


def _is_header(file: Any, position: int) -> bool:
    file.seek(position)
    return kind_of(file.read(_FIXED_BYTES)) is Kind.FILE_META


def _read_header(file: Any, position: int, path: Path) -> _Header:
    file.seek(position)
    try:
        fields, _ = pmt_wire.decode(_DICTIONARY_MARK + file.read(_FIXED_BYTES)[1:])
        length = int(fields["strt"])
        size = int(fields["bytes"])
        rate = float(fields["rx_rate"])
        seconds, fraction = fields["rx_time"]
        time = Fraction(seconds) + Fraction(fraction)
        item = int(fields["size"]), int(fields["type"]), bool(fields["cplx"])
        if length < _FIXED_BYTES or size < 0 or item[0] <= 0 or not 0 < rate < math.inf:
            raise ValueError
    except (ValueError, KeyError, TypeError, OverflowError):
        raise RisceError(f"{path} has a damaged File Meta Sink header at byte {position}; copy it again") from None
    tags = file.read(min(length - _FIXED_BYTES, _MAX_TAG_BYTES))
    return _Header(length, size, item, rate, time, _frequency(tags))


def _frequency(tags: bytes) -> float | None:
    with suppress(ValueError, KeyError, TypeError):
        return float(pmt_wire.decode(_DICTIONARY_MARK + tags[1:])[0]["rx_freq"])
    return None


def _recording(path: Path, headers: list[_Header], opener: Any, size: int) -> Recording:
    if not headers:
        raise RisceError(f"{path} is a File Meta Sink file with no samples; record it again")
    first = headers[0]
    for header in headers:
        if header.item != first.item or not math.isclose(header.rate, first.rate, rel_tol=RATE_TOLERANCE):
            raise RisceError(f"{path} changes its sample rate or type part of the way; record it with one of each")
    part, channels = _layout(path, *first.item)
    stream = Stream(str(path), opener, size, part, channels)
    first_index = round(first.time * Fraction(first.rate))
    frequencies = list(dict.fromkeys(header.frequency for header in headers if header.frequency is not None))
    return Recording(str(path), [stream], first.rate, first_index, _breaks(headers), frequencies)


def _layout(path: Path, item_bytes: int, type_number: int, is_complex: bool) -> tuple[np.dtype, int]:
    """The type of I and Q, and the antennas in an item."""
    part = np.dtype(_PARTS.get(type_number, "V1"))
    channels, spare = divmod(item_bytes, 2 * part.itemsize)
    # Companion has no complex integer type, so those come as vectors of two.
    if spare or not (part.kind == "i" or (part.kind == "f" and is_complex)):
        raise RisceError(f"the File Meta Sink header of {path} does not state complex samples; record complex ones")
    return part, channels


def _breaks(headers: Sequence[_Header]) -> list[Segment]:
    """Where the radio's time jumped, or the radio was retuned."""
    rate = Fraction(headers[0].rate)
    segments = []
    position = 0
    lead = headers[0].time * rate  # of the radio's count over the file's
    for before, header in pairwise(headers):
        count = before.size // before.item[0]
        position += count
        lost = 0
        # After any other tag the sink repeats its last time, and after a full run it only counts on from that.
        is_from_radio = round((header.time - before.time) * rate) not in (0, count)
        if is_from_radio:
            lost = round(header.time * rate - position - lead)
            lead += lost
        is_retuned = before.frequency not in (None, header.frequency)
        if lost or is_retuned:
            segments.append(Segment(position, lost if 0 < lost < COUNT_LIMIT else 0))
    return segments


@contextmanager
def _open_runs(disk: Folder, path: Path, starts: list[int], sizes: list[int]) -> Iterator["_Runs"]:
    with disk.open(path) as file:
        yield _Runs(file, starts, sizes)


class _Runs:
    """The runs of samples between a file's headers, read as if they were a file of their own."""

    def __init__(self, file: Any, starts: list[int], sizes: list[int]) -> None:
        self._file = file
        self._starts = starts
        self._bounds = list(accumulate(sizes, initial=0))
        self._position = 0

    def seek(self, position: int) -> None:
        self._position = position

    def readinto(self, room: memoryview) -> int:
        run = bisect_right(self._bounds, self._position) - 1
        if run == len(self._starts):
            return 0
        self._file.seek(self._starts[run] + self._position - self._bounds[run])
        count = self._file.readinto(room[: self._bounds[run + 1] - self._position])
        self._position += count
        return int(count)
