"""Reading any result file into one form: those of `run` and `estimate`, of `fit`, and of the dashboard's Save."""

import csv
import json
import math
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce._files import MAX_TABLE_BYTES, existing_file, read_arrays, read_text
from risce._words import counted
from risce.model.channels import BAND, PATHS
from risce.reporting.metrics import METRICS, Per

NEWEST_VERSION = 1
# In a run's file these have a row for each frame and may take gigabytes. Only the last row is drawn.
_CHANNELS = {prefix + name for prefix in ("", BAND) for name in (*PATHS, "cascade")}
_WRITERS = "`run --out`, `estimate --out`, `fit --out` or the dashboard's Save"
_DROPPED = "dropped_"
# A strange file's arrays are named within one line of a message.
_LISTED_LETTERS = 120

Arrays = dict[str, Array]


@dataclass
class Result:
    """What can be drawn of a file. Whatever the file lacks is empty or None."""

    description: str
    frames: Array = field(default_factory=lambda: np.empty(0))
    """(T,), the frames' numbers."""
    history: Arrays = field(default_factory=dict)
    """Each metric by name, (T,) or (T, M), in the unit that it is shown in."""
    fates: dict[str, int] = field(default_factory=dict)
    """The frames that were "good", "flagged", or dropped for each other cause."""
    shape: tuple[int, int] = (0, 0)
    cascade: Array | None = None
    """(N, K, M), at the middle of the band."""
    pattern: Array | None = None
    """(N,)"""
    frequencies_hz: Array | None = None
    """(F,). None beside `responses` if the file does not name them."""
    responses: Arrays = field(default_factory=dict)
    """Linear powers (F, M), by the name of their curves."""
    response_unit: str = "Power (dB)"


def read_result(path: Path) -> Result:
    arrays = _read(existing_file(path))
    if "link" in arrays and "total_frames" in arrays:
        reader = _of_run
    elif "best_pattern" in arrays:
        reader = _of_fit
    elif "frame" in arrays and "count" in arrays:
        reader = _of_dashboard
    else:
        held = ", ".join(sorted(arrays))[:_LISTED_LETTERS]
        raise RisceError(f"{path} is not a result file, since it holds only {held}; give one from {_WRITERS}")
    try:
        if (version := int(arrays["version"].flat[0])) > NEWEST_VERSION:
            raise RisceError(f"{path} is of version {version}, from a newer gr-risce; update this one")
        return reader(arrays)
    except KeyError as error:
        raise RisceError(f"{path} lacks {error}; give the file as it was written") from None
    except RisceError:
        raise
    except (ValueError, TypeError, IndexError, ZeroDivisionError) as error:
        raise RisceError(f"the contents of {path} do not fit together ({error}); give it as it was written") from None


def _read(path: Path) -> Arrays:
    suffix = path.suffix.lower()
    if suffix == ".mat":
        return read_arrays(path, with_text=True)
    if suffix == ".csv":
        return _read_table(path)
    if suffix != ".npz":
        raise RisceError(f"{path} is not a .npz or .mat file; give one from {_WRITERS}. A recording goes to `estimate`")
    try:
        return _read_npz(path)
    except (zipfile.BadZipFile, ValueError, EOFError) as error:
        raise RisceError(f"{path} is cut short, or is no .npz file of plain arrays ({error}); write it again") from None


def _read_npz(path: Path) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        if "total_frames" not in members:
            return read_arrays(path, with_text=True)
        arrays = {}
        for name, member in members.items():
            with archive.open(member) as file:
                arrays[name] = _last_row(file) if name in _CHANNELS else np.lib.format.read_array(file)
        return arrays


def _last_row(file: IO[bytes]) -> Array:
    """The last row of a .npy file, as an array of one row."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, is_column_major, dtype = np.lib.format.read_array_header_1_0(file)
        if shape and shape[0] and not is_column_major:
            size = math.prod(shape[1:]) * dtype.itemsize
            file.seek(file.tell() + (shape[0] - 1) * size)
            return np.frombuffer(file.read(size), dtype).reshape(1, *shape[1:])
    file.seek(0)
    return np.lib.format.read_array(file)


def _read_table(path: Path) -> Arrays:
    try:
        names, *rows = csv.reader(read_text(path, MAX_TABLE_BYTES).splitlines())
        if names[:2] == ["version", "frame"]:
            table = np.array([[float(cell or "nan") for cell in row] for row in rows])
            return dict(zip(names, table.T, strict=True))
    except (ValueError, csv.Error):
        pass
    raise RisceError(f"{path} is not a table as the dashboard saves it; a table of readings goes to `fit --out` first")


def _of_run(arrays: Arrays) -> Result:
    link = json.loads(arrays["link"].item())
    surface = link["surface"]
    group_rows, group_columns = surface["group"]
    shape = surface["rows"] // group_rows, surface["columns"] // group_columns
    sizes = math.prod(shape), link["antennas"], link["users"]
    result = Result(_size(shape, *sizes[1:]), shape=shape)
    if not arrays["complete"].item():
        result.description += "; only a part of the run"
    counts = {name.removeprefix(_DROPPED): int(arrays[name].item()) for name in arrays if name.startswith(_DROPPED)}
    dropped = counts.pop("frames")
    flagged = int(arrays["flagged_frames"].item())
    result.fates = {"good": int(arrays["total_frames"].item()) - flagged - dropped, "flagged": flagged} | counts
    if "frame" not in arrays:  # No frame was good.
        return result
    _add_history(result, arrays)
    result.cascade = _finite(arrays["cascade"][-1]).reshape(sizes)
    result.description += f"; the channel is that of frame {result.frames[-1]:.0f}"
    if BAND + "cascade" in arrays:
        result.frequencies_hz = arrays["frequencies_hz"].ravel()
        cascade = arrays[BAND + "cascade"][-1].reshape(len(result.frequencies_hz), *sizes)
        direct = arrays[BAND + "direct"][-1].reshape(len(cascade), *sizes[1:])
        result.responses = {"all elements": power(cascade).sum(axis=(1, 2)), "direct path": power(direct).sum(axis=1)}
    return result


def _of_fit(arrays: Arrays) -> Result:
    rows, columns = map(int, arrays["surface_shape"].ravel())
    stored = _finite(arrays["cascade"])
    # A .mat file turns (N,) into (1, N).
    after_elements = stored.shape[1:] if len(stored) == rows * columns else ()
    antennas, users = after_elements[-2:] if len(after_elements) > 1 else (1, 1)
    cascade = stored.reshape(rows * columns, -1, antennas, users)
    direct = arrays["direct"].reshape(cascade.shape[1:])
    pattern = arrays["best_pattern"].reshape(rows * columns)
    result = Result(_size((rows, columns), antennas, users), shape=(rows, columns), pattern=pattern)
    result.cascade = cascade[:, len(direct) // 2]
    if arrays["kind"].item() == "power":
        # Power cannot show a phase that all paths share.
        result.cascade = result.cascade * np.exp(-1j * np.angle(direct[0]))
        result.description += "; fitted to power, so phases count from the direct path and may be mirrored"
    if not arrays["reliable"].item():
        result.description += "; the model is not reliable"
    if len(direct) > 1:
        if "frequencies_hz" in arrays:
            result.frequencies_hz = arrays["frequencies_hz"].reshape(len(direct))
        best = direct + np.tensordot(pattern, cascade, 1)
        result.responses = {"best pattern": power(best).sum(axis=1), "direct path": power(direct).sum(axis=1)}
    return result


def _of_dashboard(arrays: Arrays) -> Result:
    result = Result("saved from the dashboard")
    _add_history(result, arrays)
    counts = arrays["count"].ravel()
    is_good = arrays["good"].ravel() != 0
    is_dropped = arrays["dropped"].ravel() != 0
    chosen = {"good": is_good, "flagged": ~(is_good | is_dropped), "cause not saved": is_dropped}
    result.fates = {fate: int(counts[rows].sum()) for fate, rows in chosen.items()}
    if "coefficients" in arrays:
        rows, columns = arrays["coefficients"].shape
        result.shape = rows, columns
        result.pattern = arrays["coefficients"].ravel()
        # Only the pattern tells the surface's shape.
        if "cascade" in arrays:
            _, antennas, users = arrays["cascade"].shape
            result.cascade = _finite(arrays["cascade"]).reshape(rows * columns, antennas, users)
            result.description = f"{_size(result.shape, antennas, users)}; {result.description}"
            if not arrays["cascade_good"].item():
                result.description += "; the channel is flagged as unreliable"
    if "optimised_snr" in arrays:
        result.frequencies_hz = arrays["frequencies_hz"].ravel()
        curves = {"optimised pattern": arrays["optimised_snr"], "random pattern": arrays["random_snr"]}
        result.responses = {name: snrs.reshape(len(result.frequencies_hz), -1) for name, snrs in curves.items()}
        result.response_unit = "SNR (dB)"
    return result


def _add_history(result: Result, arrays: Arrays) -> None:
    result.frames = arrays["frame"].ravel().astype(float)
    for metric in METRICS:
        if metric.name in arrays:
            shape = (len(result.frames),) if metric.per is Per.FRAME else (len(result.frames), -1)
            values = arrays[metric.name].astype(float).reshape(shape)
            if np.isfinite(values).any():
                result.history[metric.name] = values


def _finite(cascade: Array) -> Array:
    if not np.isfinite(cascade).all():
        raise ValueError("the cascade contains NaN or infinity")
    return cascade


def _size(shape: tuple[int, int], antennas: int, users: int) -> str:
    return f"{counted(antennas, 'antenna')}, {counted(users, 'user')}, {shape[0]} x {shape[1]} elements"
