"""Saving what the dashboard holds."""

import csv
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import atomic_write
from risce.display.feed import Snapshot

FORMAT_VERSION = 1
_TYPES = {"frame": np.int64, "count": np.int64, "good": np.uint8, "dropped": np.uint8}


def save_data(snapshot: Snapshot, path: Path) -> None:
    """Write the history as .csv, or the history and the newest arrays as .npz, in place of any file of that name."""
    if not snapshot.line:
        raise RisceError("there is no data to save yet; wait for a frame")
    columns = {name: values.astype(_TYPES.get(name, float)) for name, values in snapshot.history.items()}
    with atomic_write(path, force=True) as temporary:
        if path.suffix.lower() == ".csv":
            _write_table(columns, temporary)
        else:
            with temporary.open("wb") as file:
                np.savez(file, version=FORMAT_VERSION, **(columns | _newest(snapshot)))


def _write_table(columns: dict[str, Array], path: Path) -> None:
    with path.open("w", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(["version", *columns])
        for row in zip(*(values.tolist() for values in columns.values()), strict=True):
            cells = ["" if isnan(value) else value for value in row]
            writer.writerow([FORMAT_VERSION, *cells])


def _newest(snapshot: Snapshot) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    if snapshot.coefficients is not None:
        arrays["coefficients"] = snapshot.coefficients
    if snapshot.cascade is not None:
        arrays |= {"cascade": snapshot.cascade, "cascade_good": snapshot.cascade_is_good}
    if snapshot.downlink:
        arrays["symbols"] = snapshot.downlink[1]
    if band := snapshot.band:
        arrays |= {"frequencies_hz": band.frequencies_hz, "optimised_snr": band.optimised, "random_snr": band.random}
        arrays |= {"delays_s": band.delays_s, "delay_profile": band.profile}
    return arrays
