"""A recording's samples, wherever they lie, and reading them a run at a time."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.link import Link
from risce.model.decision import Decision

READ_ERRORS = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, RuntimeError)
"""How reading a damaged file or archive fails."""
COUNT_LIMIT = 2**62
"""Counts of samples must leave room for sums within int64."""
INT24 = np.dtype("V3")
"""Stands for little-endian integers of three bytes, which NumPy lacks."""
# Small enough to stay in the cache while its channels are parted.
_CONVERSION_BYTES = 2**19
EXCERPT_BYTES = 2**16
"""Small enough to cost nothing, and large enough for a steady mean."""
_EXCERPTS = 4
WIDEST_SAMPLE = 16
"""The bytes of one sample of the widest type."""


@dataclass(frozen=True)
class Stream:
    """The bytes of one antenna, or of several interleaved sample by sample."""

    name: str
    open: Callable[[], AbstractContextManager[Any]]
    size: int
    part: np.dtype
    """The type of I, and of Q."""
    channels: int = 1
    offset: int = 0

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part.itemsize * self.channels

    @property
    def samples(self) -> int:
        return self.size // self.sample_bytes


class Segment(NamedTuple):
    """A place in a recording where the stream breaks or the frames begin."""

    start: int
    lost: int | None = None
    """The samples missing before `start`: None for none, 0 for an unknown number."""
    starts_frame: bool = False
    """Frames follow each other from here. Only a link without sync slots needs to be told."""


class RecordedSweep(NamedTuple):
    """One pass of a stepped surface through a frame."""

    starts: Array
    """(S,): where each slot's window begins in the recording."""
    positions: Array
    """(S,): the same with the lost samples counted, which is the time that the users' phases follow."""
    short: bool
    held: Decision
    is_whole: bool


@dataclass(frozen=True)
class Capture:
    """All antennas of one recording, and the link that describes their signal."""

    link: Link
    streams: list[Stream]
    segments: list[Segment]
    files: list[Path]
    """Every file on disk that is part of it."""
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    """What the files do not say and was taken for granted: the first suspects if nothing locks."""
    sweeps: list[RecordedSweep] = field(default_factory=list)
    """Those of a stepped surface. Any other keeps a steady frame, and has none."""

    @property
    def samples(self) -> int:
        """The samples that every antenna has."""
        return min(stream.samples for stream in self.streams)


class CaptureReader:
    """Reads all antennas in step, with integers scaled to a full scale of 1."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = streams
        self._files: list[Any] = []
        self._open_files = ExitStack()
        self._room = np.empty(_CONVERSION_BYTES, np.uint8)

    def seek(self, sample: int) -> None:
        if not self._files:
            self._files = [self._open_files.enter_context(stream.open()) for stream in self._streams]
        for stream, file in zip(self._streams, self._files, strict=True):
            file.seek(stream.offset + sample * stream.sample_bytes)

    def read(self, outputs: Sequence[Array]) -> None:
        """Fill one complex64 array for each antenna."""
        first = 0
        for stream, file in zip(self._streams, self._files, strict=True):
            if stream.channels == 1 and stream.part == np.float32:
                _fill(outputs[first].view(np.uint8), file, stream.name)
            else:
                self._convert(stream, file, outputs[first : first + stream.channels])
            first += stream.channels

    def close(self) -> None:
        self._files = []
        self._open_files.close()

    def _convert(self, stream: Stream, file: Any, outputs: Sequence[Array]) -> None:
        step = len(self._room) // stream.sample_bytes
        for first in range(0, len(outputs[0]), step):
            room = self._room[: min(step, len(outputs[0]) - first) * stream.sample_bytes]
            _fill(room, file, stream.name)
            antennas = as_floats(room, stream.part).view(np.complex64).reshape(-1, stream.channels).T
            for output, samples in zip(outputs, antennas, strict=True):
                output[first : first + step] = samples


def as_floats(data: Array, part: np.dtype) -> Array:
    """Bytes that hold values of type `part`, in single precision and with integers scaled to a full scale of 1."""
    if part == INT24:
        widened = np.zeros((len(data) // INT24.itemsize, 4), np.uint8)
        widened[:, 1:] = data.reshape(-1, INT24.itemsize)
        return as_floats(widened.ravel(), np.dtype("<i4"))
    with np.errstate(over="ignore", invalid="ignore"):  # The receiver counts what is not finite.
        values = data.view(part).astype(np.float32, copy=False)
    if part.kind != "f":
        values *= 2.0 ** (1 - 8 * part.itemsize)
    if part.kind == "u":
        values -= 1
    return values


def read_bytes(stream: Stream, first: int, count: int) -> Array:
    """Some of a stream's bytes, unconverted."""
    data = np.empty(count, np.uint8)
    try:
        with stream.open() as file:
            file.seek(stream.offset + first)
            _fill(data, file, stream.name)
    except READ_ERRORS as error:
        raise RisceError(f"cannot read {stream.name} ({error}); check its permissions, or copy it again") from None
    return data


def read_excerpts(stream: Stream) -> Array:
    """(excerpts, bytes), spread over the stream from its start, each starting on a sample of any type."""
    grain = WIDEST_SAMPLE * stream.sample_bytes
    stride = stream.size // _EXCERPTS // grain * grain
    length = min(stride, max(EXCERPT_BYTES // grain, 1) * grain)
    return np.stack([read_bytes(stream, index * stride, length) for index in range(_EXCERPTS)])


def _fill(room: Array, file: Any, name: str) -> None:
    rest = room.data
    try:
        while rest:
            if not (count := file.readinto(rest)):
                raise EOFError("it ends sooner than it did when it was opened")
            rest = rest[count:]
    except READ_ERRORS as error:
        raise RisceError(f"cannot read {name} ({error}); copy or record it again") from None
