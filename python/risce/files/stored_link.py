"""A link as recordings, results and exports store it: all that a receiver needs, and nothing local."""

import atexit
import base64
import hashlib
import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import atomic_write
from risce.link import Link
from risce.model.states import nearest_state
from risce.settings.table import plain_key

_KEPT = ("version", "antennas", "users", "sample_rate", "surface", "training", "estimator", "beamforming")
_LOCAL_TO_SURFACE = ("driver", "server_key", "secret_key")


def store_link(link: Link) -> dict[str, Any]:
    """Plain data. A schedule file's name gives way to its patterns, as base64 of state numbers or of radians."""
    keys = _portable(link.to_dict())
    if _is_file(keys["training"]["schedule"]):
        if link.states is None:
            name = "phases"
            values = np.angle(link.phi).astype("<f8")
        else:
            name = "states"
            values = nearest_state(link.phi, link.states)
        keys["training"]["schedule"] = {name: base64.b64encode(values.tobytes()).decode()}
        keys["training"]["patterns"] = len(link.phi)
    return keys


def restore_link(stored: Any, source: str) -> Link:
    """The link in `stored`, which cannot make this computer open any file of its own."""
    try:
        keys = _portable(stored)
        training = _with_plain_keys(keys.get("training", {}))
        keys["training"] = training
        schedule = training.get("schedule", "auto")
        if isinstance(schedule, str):
            if _is_file(schedule):
                raise RisceError("it names a schedule file, and does not hold its patterns")
            return Link(**keys)
        if "states" in schedule:
            table = np.frombuffer(base64.b64decode(schedule["states"]), np.uint8)
        else:
            phases = np.frombuffer(base64.b64decode(schedule["phases"]), "<f8")
            table = np.exp(1j * np.asarray_chkfinite(phases))
        training["schedule"] = str(_schedule_file(table.reshape(int(training["patterns"]), -1)))
        return Link(**keys)
    except RisceError as error:
        raise RisceError(f"the link inside {source} cannot be used: {error}; give a link file with --link") from None
    except (TypeError, ValueError, KeyError, AttributeError, OverflowError):
        raise RisceError(f"the link inside {source} is damaged; give a link file with --link") from None


def frame_differences(one: Link, other: Link) -> list[str]:
    """The keys in which two links differ, if they describe different signals."""
    if _same_signal(one, other):
        return []
    first = store_link(one)
    second = store_link(other)
    keys = [] if one.users == other.users else ["users"]
    for table in ("surface", "training"):
        for key in first[table] | second[table]:
            if first[table].get(key) != second[table].get(key):
                keys.append(f"{table}.{key}")
    return keys


def _same_signal(one: Link, other: Link) -> bool:
    layouts = zip(one.layouts, other.layouts, strict=False)
    return (
        one.users == other.users
        and one.settings.pilot_length == other.settings.pilot_length
        and one.settings.training.tones == other.settings.training.tones
        and one.frame_length == other.frame_length
        and all(a.patterns.shape == b.patterns.shape and np.allclose(a.patterns, b.patterns) for a, b in layouts)
    )


def _schedule_file(table: Array) -> Path:
    """It lasts as long as the process, since each link made from the restored one reads it again."""
    name = hashlib.sha256(f"{table.dtype}{table.shape}".encode() + table.tobytes()).hexdigest()[:16]
    if not (path := _schedule_folder() / f"{name}.npy").exists():
        with atomic_write(path, force=True) as temporary:
            np.save(temporary, table)
    return path


@cache
def _schedule_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="risce-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _portable(keys: dict[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in keys.items() if name in _KEPT}
    surface = _with_plain_keys(kept.get("surface", {}))
    return kept | {"surface": {name: value for name, value in surface.items() if name not in _LOCAL_TO_SURFACE}}


def _with_plain_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {plain_key(name): value for name, value in table.items()}


def _is_file(schedule: str) -> bool:
    return bool(Path(schedule).suffix)
