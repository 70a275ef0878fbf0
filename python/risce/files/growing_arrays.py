"""Arrays that grow on disk a batch of rows at a time, and go into a .npz or .mat file in bounded memory."""

import math
import shutil
import struct
import tempfile
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from risce._arrays import Array

MAT_VARIABLE_BYTES = 2**31 - 2**10
_TILE_VALUES = 2**17
_TILE_ROWS = 512
# MAT-file version 5: each type's array class and data type, then the other codes in use.
_MAT_TYPES = {"f4": (7, 7), "f8": (6, 9), "i8": (14, 12), "b1": (9, 2)}
_INT8 = 1
_INT32 = 5
_UINT32 = 6
_MATRIX = 14
_COMPLEX = 0x800
_LOGICAL = 0x200


class Spool:
    """Its file has no name, so nothing is left behind however the process ends."""

    def __init__(self, folder: Path, like: Array, column_major: bool) -> None:
        self.dtype = like.dtype
        self.row_shape = like.shape[1:]
        self.rows = 0
        self._axes = (0, *range(like.ndim - 1, 0, -1)) if column_major else tuple(range(like.ndim))
        self.file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows, *self.row_shape

    def append(self, rows: Array) -> None:
        self.file.write(np.ascontiguousarray(rows.transpose(self._axes)).data)
        self.rows += len(rows)


def write_npz(path: Path, small: dict[str, Any], spools: dict[str, Spool]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, spool in spools.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member, spool.file:
                header = {"descr": spool.dtype.str, "fortran_order": False, "shape": spool.shape}
                np.lib.format.write_array_header_1_0(member, header)
                spool.file.seek(0)
                shutil.copyfileobj(spool.file, member, 2**20)
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


def write_mat(path: Path, small: dict[str, Any], spools: dict[str, Spool]) -> None:
    """The spools must be column-major."""
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, small)
        for name, spool in spools.items():
            with spool.file:
                _write_matrix(file, name, spool)


def _write_matrix(file: IO[bytes], name: str, spool: Spool) -> None:
    is_complex = spool.dtype.kind == "c"
    part = np.empty(0, spool.dtype).real.dtype
    array_class, data_type = _MAT_TYPES[part.str[1:]]
    shape = spool.shape if spool.row_shape else (spool.rows, 1)
    flags = array_class | _COMPLEX * is_complex | _LOGICAL * (part.kind == "b")
    header = _element(_UINT32, struct.pack("II", flags, 0)) + _element(_INT32, np.array(shape, np.int32).tobytes())
    header += _element(_INT8, name.encode())
    size = math.prod(shape) * part.itemsize
    padded = 8 + size + -size % 8
    file.write(struct.pack("II", _MATRIX, len(header) + padded * (1 + is_complex)) + header)
    starts = [file.tell() + 8 + index * padded for index in range(1 + is_complex)]
    for start in starts:
        file.seek(start - 8)
        file.write(struct.pack("II", data_type, size))
    _transpose(spool, file, starts, part.itemsize)
    file.seek(starts[-1] + size)
    file.write(bytes(-size % 8))


def _element(data_type: int, data: bytes) -> bytes:
    return struct.pack("II", data_type, len(data)) + data + bytes(-len(data) % 8)


def _transpose(spool: Spool, file: IO[bytes], starts: list[int], itemsize: int) -> None:
    """MATLAB's first axis runs fastest, and all real parts come first. Move the values tile by tile."""
    rows = spool.rows
    columns = math.prod(spool.row_shape)
    height = min(rows, _TILE_ROWS)
    width = _TILE_VALUES // height
    for top in range(0, rows, height):
        for left in range(0, columns, width):
            tile = np.empty((min(height, rows - top), min(width, columns - left)), spool.dtype)
            for row, values in enumerate(tile, top):
                spool.file.seek((row * columns + left) * tile.itemsize)
                values[:] = np.frombuffer(spool.file.read(values.nbytes), spool.dtype)
            for start, parts in zip(starts, (tile.real, tile.imag), strict=False):
                runs = np.ascontiguousarray(parts.T)
                for column, run in enumerate(runs.reshape(1, -1) if height == rows else runs, left):
                    file.seek(start + (column * rows + top) * itemsize)
                    file.write(run.data)
