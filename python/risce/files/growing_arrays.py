"""Arrays that grow on disk a batch of rows at a time, and go into a .npz or .mat file in bounded memory.

NumPy and SciPy write the small values. They cannot write the arrays in bounded memory: given a memory-mapped array
of 200 MB, `np.savez` raises the peak resident memory by 215 MB, and `savemat` by 300 MB.
"""

import math
import shutil
import struct
import tempfile
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import check_writable

# MATLAB's limit for a variable, less room for its header.
MAT_VARIABLE_BYTES = 2**31 - 2**10
# A tile takes about 1 MB, and its rows and columns are both long enough to be worth a seek.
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
_TAG = struct.Struct("II")  # an element's data type and size
_ALIGNMENT = 8
_COPY_BYTES = 2**20


class GrowingArray:
    """An array that grows on disk. Its file has no name, so nothing is left behind however the process ends."""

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


def write_npz(path: Path, small: dict[str, Any], arrays: dict[str, GrowingArray]) -> None:
    with path.open("wb") as file:
        np.savez(file, **small)
    with zipfile.ZipFile(path, "a") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member, array.file:
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                np.lib.format.write_array_header_1_0(member, header)
                array.file.seek(0)
                shutil.copyfileobj(array.file, member, _COPY_BYTES)


def write_mat(path: Path, small: dict[str, Any], arrays: dict[str, GrowingArray]) -> None:
    """The arrays must be column-major."""
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, small)
        for name, array in arrays.items():
            with array.file:
                _write_matrix(file, name, array)


WRITERS = {".npz": write_npz, ".mat": write_mat}


def check_array_file(path: Path, force: bool) -> None:
    """Fail now, rather than after the work, if none of `WRITERS` can write `path`."""
    if path.suffix.lower() not in WRITERS:
        raise RisceError(f"{path} must end in .npz or .mat")
    check_writable(path, force)


def _write_matrix(file: IO[bytes], name: str, array: GrowingArray) -> None:
    part = np.empty(0, array.dtype).real.dtype
    flags, data_type = _MAT_TYPES[part.str[1:]]
    parts = 1
    if array.dtype.kind == "c":
        flags |= _COMPLEX
        parts = 2
    elif array.dtype.kind == "b":
        flags |= _LOGICAL
    shape = array.shape if array.row_shape else (array.rows, 1)
    header = _element(_UINT32, struct.pack("II", flags, 0))
    header += _element(_INT32, np.array(shape, np.int32).tobytes())
    header += _element(_INT8, name.encode())
    size = math.prod(shape) * part.itemsize
    element_size = _TAG.size + size + len(_padding(size))
    file.write(_TAG.pack(_MATRIX, len(header) + parts * element_size) + header)
    starts = [file.tell() + _TAG.size + index * element_size for index in range(parts)]
    for start in starts:
        file.seek(start - _TAG.size)
        file.write(_TAG.pack(data_type, size))
    _transpose(array, file, starts, part.itemsize)
    file.seek(starts[-1] + size)
    file.write(_padding(size))


def _element(data_type: int, data: bytes) -> bytes:
    return _TAG.pack(data_type, len(data)) + data + _padding(len(data))


def _padding(size: int) -> bytes:
    return bytes(-size % _ALIGNMENT)


def _transpose(array: GrowingArray, file: IO[bytes], starts: list[int], itemsize: int) -> None:
    """MATLAB's first axis runs fastest, and all real parts come first. Move the values tile by tile."""
    rows = array.rows
    columns = math.prod(array.row_shape)
    height = min(rows, _TILE_ROWS)
    width = _TILE_VALUES // height
    for top in range(0, rows, height):
        for left in range(0, columns, width):
            tile = np.empty((min(height, rows - top), min(width, columns - left)), array.dtype)
            for row, values in enumerate(tile, top):
                array.file.seek((row * columns + left) * tile.itemsize)
                values[:] = np.frombuffer(array.file.read(values.nbytes), array.dtype)
            for start, parts in zip(starts, (tile.real, tile.imag), strict=False):
                runs = np.ascontiguousarray(parts.T)
                if height == rows:
                    runs = runs.reshape(1, -1)  # Whole columns follow each other, so one write does.
                for column, run in enumerate(runs, left):
                    file.seek(start + (column * rows + top) * itemsize)
                    file.write(run.data)
