"""NumPy's .npy files, such as the (antennas, time) array of UHD's `rx_to_file.py --numpy`."""

import math
from functools import partial
from pathlib import Path
from tokenize import TokenError

import numpy as np

from risce._errors import RisceError
from risce.files.capture_parts import Recording
from risce.files.captures import Stream
from risce.files.folders import Folder
from risce.settings.table import MAX_ANTENNAS


def read_npy(disk: Folder, path: Path) -> Recording:
    """The longest axis is time, and any other is the antennas."""
    shape, is_fortran, dtype, offset = _header(disk, path)
    part = _part(path, dtype)
    axes = [length for length in shape if length != 1]
    if is_fortran:
        axes.reverse()
    antennas = min(axes) if len(axes) == 2 else 1
    if len(axes) > 2 or not 0 < antennas <= MAX_ANTENNAS:
        raise RisceError(f"{path} holds an array of shape {shape}; save the samples as (antennas, time)")
    size = math.prod(shape) * dtype.itemsize
    available = disk.size(path) - offset
    opener = partial(disk.open, path)
    if antennas == 1 or axes[-1] == antennas:
        streams = [Stream(str(path), opener, min(size, available), part, antennas, offset)]
    elif available < size:
        raise RisceError(f"{path} is cut off, so its last antennas lack their samples; copy it again")
    else:
        row = size // antennas
        streams = [Stream(str(path), opener, row, part, offset=offset + index * row) for index in range(antennas)]
    return Recording(str(path), streams, assumptions=["the sample rate is the link's, since a .npy file states none"])


def _header(disk: Folder, path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The array's shape, whether its first axis runs fastest, its type, and where its values start."""
    try:
        with disk.open(path) as file:
            if np.lib.format.read_magic(file) == (1, 0):
                shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
            if min(shape, default=0) < 0:
                raise ValueError
            return shape, is_fortran, dtype, file.tell()
    except (ValueError, SyntaxError, TypeError, TokenError):
        raise RisceError(f"{path} is a .npy file whose header is cut off or damaged; copy it again") from None


def _part(path: Path, dtype: np.dtype) -> np.dtype:
    if dtype.kind == "c":
        return np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    # NumPy has no complex integers, so they are saved as records of two fields.
    is_pair = len(dtype.names or ()) == 2 and dtype[0] == dtype[1] and dtype.itemsize == 2 * dtype[0].itemsize
    if is_pair and dtype[0].kind in "if":
        return dtype[0]
    raise RisceError(f"{path} is a .npy file of {dtype.name} values; save complex samples, as (antennas, time)")
