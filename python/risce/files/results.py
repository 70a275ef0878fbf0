"""The results file of `estimate` and `run`: a row for each good frame, and a count of the others."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import risce
from risce._arrays import Array, decibels
from risce._errors import RisceError
from risce._files import atomic_write
from risce.files.growing_arrays import MAT_VARIABLE_BYTES, WRITERS, GrowingArray, check_array_file
from risce.files.stored_link import store_link
from risce.link import Link
from risce.model.channels import band_arrays, channels_in
from risce.model.drops import Drop
from risce.reporting.metrics import METRICS, Metrics, Unit

FORMAT_VERSION = 1
_MEASURED = ("frame", "start_sample", "noise_var", "active", "short")


def files_of(link: Link) -> list[Path]:
    """The files that a link names as its inputs."""
    return [Path(name) for name in (link.settings.training.schedule, link.settings.simulation.channel)]


class Results:
    """Give `collect` to a reporter's collectors, then `save`. Whatever can be refused is refused at once.

    frames: how many there may be, if that is known.
    """

    def __init__(self, link: Link, path: Path, force: bool, frames: int = 0) -> None:
        self._link = link
        self._path = path
        self._force = force
        self._kind = path.suffix.lower()
        self._arrays: dict[str, GrowingArray] = {}
        self.rows = 0
        check_array_file(path, force)
        cascade_values = link.settings.subcarriers * link.elements * link.antennas * link.users
        self._frame_bytes = cascade_values * np.dtype(np.complex64).itemsize
        size = frames * self._frame_bytes
        if self._kind == ".mat" and size > MAT_VARIABLE_BYTES:
            raise RisceError(f"the cascade may take {size / 2**30:.1f} GB, and a .mat variable holds 2 GB; use .npz")

    def collect(self, estimates: Array, metrics: Metrics) -> None:
        good = estimates["fit"]["good"]
        if not (count := int(np.count_nonzero(good))):
            return
        if self._kind == ".mat" and (self.rows + count) * self._frame_bytes > MAT_VARIABLE_BYTES:
            raise RisceError(f"{self._path} is full, since a .mat variable holds 2 GB; use .npz for a longer run")
        chosen = slice(None) if count == len(good) else good
        columns = {name: values[chosen] for name, values in _columns(estimates, metrics).items()}
        try:
            for name, rows in columns.items():
                if name not in self._arrays:
                    self._arrays[name] = GrowingArray(self._path.parent, rows, column_major=self._kind == ".mat")
                self._arrays[name].append(rows)
        except OSError as error:
            self.close()
            raise self._cannot_write(error) from None
        self.rows += count

    def save(self, summary: dict[str, Any], complete: bool) -> Path:
        """Write the file and return its path. A part of the results never takes the name of the whole."""
        path = self._path if complete else self._partial_path()
        small = {
            "version": FORMAT_VERSION,
            "written_by": f"gr-risce {risce.__version__}",
            "complete": complete,
            "link": json.dumps(store_link(self._link)),
            "total_frames": summary["frames"],
            "flagged_frames": summary["flagged"],
            "dropped_frames": sum(summary["dropped"].values()),
        }
        if self._link.combs:
            small["frequencies_hz"] = self._link.frequencies_hz
        causes = [drop.name.lower() for drop in Drop if drop]
        small |= {f"dropped_{cause}": summary["dropped"].get(cause, 0) for cause in causes}
        try:
            with atomic_write(path, self._force) as temporary:
                WRITERS[self._kind](temporary, small, self._arrays)
        except OSError as error:
            raise self._cannot_write(error) from None
        return path

    def close(self) -> None:
        self.rows = 0
        while self._arrays:
            _, array = self._arrays.popitem()
            with suppress(OSError):  # Closing flushes, which a full disk refuses.
                array.file.close()

    def _partial_path(self) -> Path:
        path = self._path.with_suffix(f".partial{self._path.suffix}")
        number = 1
        while path.exists():
            number += 1
            path = self._path.with_suffix(f".partial{number}{self._path.suffix}")
        return path

    def _cannot_write(self, error: OSError) -> RisceError:
        return RisceError(f"cannot write {self._path} ({error.strerror}); free some space or choose another --out")


def _columns(estimates: Array, metrics: Metrics) -> dict[str, Array]:
    """Each array of the file, with a row for every frame of a batch."""
    columns = band_arrays(channels_in(estimates), with_cascade=True)
    columns |= {name: estimates["measured"][name] for name in _MEASURED}
    for metric in METRICS:
        if (values := metrics.get(metric.name)) is None:
            continue
        if metric.unit is Unit.DECIBELS:
            values = decibels(np.where(np.isfinite(values) & (values > 0), values, np.nan))
        columns[metric.name] = values
    return columns
