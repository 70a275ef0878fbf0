"""A model fitted to a table: its figures, and the file that `gr-risce fit --out` writes."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import risce
from risce._arrays import Array, decibels, power
from risce._errors import RisceError
from risce._files import atomic_write
from risce.files.growing_arrays import WRITERS
from risce.files.tables.reading import Readings
from risce.model.states import nearest_state
from risce.settings.surface import PATTERN_KEYS
from risce.surfaces.base import to_hex
from risce.surfaces.wiring import Wiring

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Fitted:
    """A table's readings, the model of `risce.fit` or `risce.fit_power`, and the best pattern (N,)."""

    readings: Readings
    model: Any
    seek: str
    best: Array

    def summary(self) -> dict[str, Any]:
        """Plain data, with None for a figure that does not exist."""
        readings = self.readings
        model = self.model
        states = readings.surface.coefficients()
        bits = readings.surface.state_bits or None
        measured_db = readings.values if readings.is_power else _mean_power_db(readings.values)
        summary = {
            "version": FORMAT_VERSION,
            "kind": readings.kind,
            "readings": len(readings.phi),
            "patterns": len({pattern.tobytes() for pattern in readings.phi}),
            "rows": readings.surface.shape[0],
            "columns": readings.surface.shape[1],
            "bits": bits,
            "checked_rows": len(model.checked_rows),
            "reliable": bool(model.reliable),
            "advice": model.advice,
            "seek": self.seek,
            "best_measured_db": _finite(measured_db.min() if self.seek == "null" else measured_db.max()),
            "best_predicted_db": _finite(self._predicted_db()) if model.reliable else None,
            "best_states": None if states is None else nearest_state(self.best, states).tolist(),
            "best_hex": f"0x{to_hex(Wiring(readings.surface).to_device(self.best))}" if bits == 1 else None,
            "notes": readings.notes,
        }
        if not readings.is_power:
            frequencies = 1 if readings.values.ndim in (1, 3) else readings.values.shape[1]
            return summary | {"frequencies": frequencies, "check_nmse_db": _finite(model.check_nmse_db)}
        return summary | {
            "check_error_db": _finite(model.check_error_db),
            "spread_db": _finite(readings.values.std()),
            "outliers": int(np.count_nonzero(model.outliers)),
            "drift_db": _finite(np.ptp(model.drift_db)),
            "floor_db": _finite(model.floor_db),
        }

    def _predicted_db(self) -> float:
        if self.readings.is_power:
            return float(self.model.predict_db(self.best[None])[0])
        return float(_mean_power_db(self.model.predict(self.best[None]))[0])

    def save(self, path: Path, force: bool) -> None:
        readings = self.readings
        model = self.model
        names = ["cascade", "direct", "reliable", "checked_rows"]
        if readings.is_power:
            names += ["check_error_db", "check_prediction_db", "outliers", "drift_db", "floor_db"]
        else:
            names += ["check_nmse_db", "check_prediction", "noise_var"]
        arrays = {name: np.nan if getattr(model, name) is None else getattr(model, name) for name in names}
        arrays |= {
            "version": FORMAT_VERSION,
            "written_by": f"gr-risce {risce.__version__}",
            "kind": readings.kind,
            "surface": json.dumps(readings.surface.model_dump(include=PATTERN_KEYS, exclude_none=True)),
            "surface_shape": np.array(readings.surface.shape),
            "advice": model.advice or "",
            "seek": self.seek,
            "best_pattern": self.best,
            "check_measured_db" if readings.is_power else "check_measured": readings.values[model.checked_rows],
        }
        if readings.frequencies_hz is not None:
            arrays["frequencies_hz"] = readings.frequencies_hz
        if (states := readings.surface.coefficients()) is not None:
            arrays["best_states"] = nearest_state(self.best, states).reshape(readings.surface.shape)
        with atomic_write(path, force) as temporary:
            WRITERS[path.suffix.lower()](temporary, arrays, {})


def fit_readings(readings: Readings, seek: str | None = None) -> Fitted:
    seek = seek or readings.seek
    shape = readings.surface.shape
    states = readings.surface.coefficients()
    alphabet: dict[str, Any] = {"bits": None} if states is None else {"states": states}
    if readings.is_power:
        model: Any = risce.fit_power(readings.values, readings.phi, surface_shape=shape)
        return Fitted(readings, model, seek, model.best_pattern(**alphabet, seek=seek))
    if seek == "null":
        raise RisceError("--seek null needs readings of power, and these are complex responses; leave it out")
    frequencies = readings.frequencies_hz
    if frequencies is None and readings.values.ndim in (2, 4):
        # Only the order and the even spacing matter to the fit.
        frequencies = np.arange(readings.values.shape[1], dtype=float)
        readings.notes.append(f"the table names no frequencies, so its {len(frequencies)} are taken as evenly spaced")
    model = risce.fit(readings.values, readings.phi, frequencies_hz=frequencies, surface_shape=shape)
    return Fitted(readings, model, seek, model.best_pattern(**alphabet))


def _mean_power_db(responses: Array) -> Array:
    return decibels(power(responses).reshape(len(responses), -1).mean(axis=1))


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
