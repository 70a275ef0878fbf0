"""WAV files, with a pair of channels for each antenna's I and Q.

`scipy.io.wavfile` (1.10) holds 24-bit samples in memory, and reads neither RF64 nor a file that was never closed.
"""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from risce._errors import RisceError
from risce._words import counted
from risce.files.capture_parts import Recording
from risce.files.captures import INT24, Stream
from risce.files.folders import Folder

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
# By the format's number and the bytes of one value.
_PARTS = {(_PCM, 1): "u1", (_PCM, 2): "i2", (_PCM, 4): "i4", (_FLOAT, 4): "f4", (_FLOAT, 8): "f8"}
_FIRST_CHUNK = 12
_SIZE_LIMIT = 2**32
# The fields that we need end within this many bytes of a chunk's start.
_FIELD_BYTES = 40
# Real files have a handful of chunks before their samples.
_MAX_CHUNKS = 1000
# More than any recorder's notes after the samples.
_MAX_TRAILER_BYTES = 2**16


def read_wav(disk: Folder, path: Path) -> Recording:
    file_size = disk.size(path)
    try:
        with disk.open(path) as file:
            order = ">" if file.read(4) == b"RIFX" else "<"
            chunks, stated_size = _chunks_before_samples(file, order)
            offset = file.tell()
        encoding, channels, rate, _, frame_bytes = struct.unpack_from(f"{order}HHIIH", chunks[b"fmt "])
        if encoding == _EXTENSIBLE:
            (encoding,) = struct.unpack_from(f"{order}H", chunks[b"fmt "], 24)
        if b"ds64" in chunks:
            (stated_size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        width = frame_bytes // channels
    except (struct.error, KeyError, ZeroDivisionError):
        raise RisceError(f"{path} is a WAV file whose header is cut off or damaged; copy it again") from None
    if channels % 2:
        raise RisceError(
            f"{path} is a WAV file with {counted(channels, 'channel')}; save each antenna's I and Q as a pair of them"
        )
    warnings: list[str] = []
    size = _sample_bytes(path, stated_size, file_size - offset, warnings)
    part = _part(path, encoding, width, order)
    stream = Stream(str(path), partial(disk.open, path), size, part, channels // 2, offset)
    assumptions = ["a WAV file's channels are I and then Q, for each antenna in turn"]
    return Recording(str(path), [stream], rate, assumptions=assumptions, warnings=warnings)


def _chunks_before_samples(file: Any, order: str) -> tuple[dict[bytes, bytes], int]:
    """Each one's start by its name, and the stated size of the samples. `file` is left at the first sample."""
    chunks: dict[bytes, bytes] = {}
    position = _FIRST_CHUNK
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"data":
            return chunks, size
        position = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, _FIELD_BYTES))
    raise KeyError("data")


def _sample_bytes(path: Path, stated: int, available: int, warnings: list[str]) -> int:
    # A recorder that was killed, or wrote to a pipe, never filled in the size.
    if not 0 < stated <= available:
        return available
    # Some recorders let the size wrap around at 4 GB.
    spare = (available - stated) % _SIZE_LIMIT
    if spare > _MAX_TRAILER_BYTES:
        warnings.append(f"{path} has {spare} bytes after the samples that its WAV header counts; they are left out")
    return available - spare


def _part(path: Path, encoding: int, width: int, order: str) -> np.dtype:
    if (encoding, width, order) == (_PCM, INT24.itemsize, "<"):
        return INT24
    if (encoding, width) not in _PARTS:
        raise RisceError(f"{path} is a WAV file in a compressed or unusual encoding; save it as PCM or as floats")
    return np.dtype(order + _PARTS[encoding, width])
