"""The picture of a fit: measured against predicted on unseen rows, and each element's strength and phase."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from risce._arrays import Array, decibels, power
from risce._errors import RisceError
from risce._files import atomic_write, check_writable
from risce.files.tables.fitted import Fitted

_SUFFIXES = (".png", ".pdf", ".svg")
_STYLE: Any = {"font.size": 9, "axes.titlesize": 9, "pdf.fonttype": 42, "text.parse_math": False, "text.usetex": False}
_COLOUR = "#0072B2"
_OUTLIER_COLOUR = "#D55E00"
# More points than this only hide each other.
_MAX_POINTS = 3000
# Weaker elements are lost in the noise, and would take the colours from the others.
_STRENGTH_RANGE_DB = 30
# Square cells of a longer surface would be too thin to see.
_MAX_SQUARE_RATIO = 4


def check_picture_file(path: Path, force: bool) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise RisceError(f"{path} must end in .png, .pdf or .svg")
    check_writable(path, force)


def save_fit_figure(fitted: Fitted, title: str, path: Path, force: bool) -> None:
    shape = fitted.readings.surface.shape
    cascade = np.asarray(fitted.model.cascade)
    strength = power(cascade).reshape(len(cascade), -1).mean(axis=1)
    relative = strength / (strength.max() or 1)
    strength_db = decibels(np.maximum(relative, 10 ** (-_STRENGTH_RANGE_DB / 10)))
    degrees, phase_title = _phases(fitted)
    if not fitted.model.reliable:
        title += " (the model is not reliable)"
    with matplotlib.rc_context(_STYLE), atomic_write(path, force) as temporary:
        figure = Figure(figsize=(12, 4.4), layout="constrained")
        figure.suptitle(title, fontsize=10)
        check, strengths, phases = figure.subplots(1, 3)
        _draw_check(check, fitted)
        _draw_map(strengths, strength_db.reshape(shape), "Each element's strength", "dB from the strongest", vmax=0)
        _draw_map(phases, degrees.reshape(shape), phase_title, "degrees", cmap="twilight", vmin=-180, vmax=180)
        figure.savefig(temporary, dpi=140)


def _phases(fitted: Fitted) -> tuple[Array, str]:
    """Degrees (N,) at the middle frequency, for the first antenna and user."""
    cascade = np.asarray(fitted.model.cascade)
    if fitted.readings.is_power:
        # Power cannot show a phase that all paths share.
        cascade = cascade * np.exp(-1j * np.angle(fitted.model.direct))
        return np.degrees(np.angle(cascade)), "Each element's phase from the direct path"
    title = "Each element's phase"
    if cascade.ndim in (2, 4):
        middle = cascade.shape[1] // 2
        cascade = cascade[:, middle]
        hertz = fitted.readings.frequencies_hz
        title += " at mid-band" if hertz is None else f" at {hertz[middle] / 1e6:g} MHz"
    if cascade[0].size > 1:
        title += ", first antenna and user"
    return np.degrees(np.angle(cascade.reshape(len(cascade), -1)[:, 0])), title


def _draw_check(axes: Axes, fitted: Fitted) -> None:
    model = fitted.model
    rows = np.asarray(model.checked_rows, int)
    # Only a table of responses can have no row to spare. It shows the rows that were fitted, and says so.
    measured = fitted.readings.values[rows] if len(rows) else fitted.readings.values
    if fitted.readings.is_power:
        predicted = np.asarray(model.check_prediction_db)
        axes.set(xlabel="Predicted (dB)", ylabel="Measured (dB)")
        axes.set_title(f"{len(rows)} unseen rows: {model.check_error_db:.2f} dB RMS")
        outliers = model.outliers[rows]
    else:
        # Without the mean, a strong direct path would make any model look right.
        mean = fitted.readings.values.mean(axis=0)
        scale = np.sqrt(power(measured - mean).mean()) or 1
        predicted = model.check_prediction if len(rows) else model.predict(fitted.readings.phi)
        predicted = _parts((predicted - mean) / scale)
        measured = _parts((measured - mean) / scale)
        axes.set(
            xlabel="Predicted change from the mean (real, imaginary)", ylabel="Measured change, in units of its RMS"
        )
        unseen = f"{len(rows)} unseen rows: NMSE {model.check_nmse_db:.1f} dB"
        axes.set_title(unseen if len(rows) else "The fitted rows, since none is spare")
        outliers = np.zeros(len(measured), bool)
    axes.plot(predicted[~outliers], measured[~outliers], ".", color=_COLOUR, markersize=4, alpha=0.6)
    if outliers.any():
        axes.plot(predicted[outliers], measured[outliers], "x", color=_OUTLIER_COLOUR, label="outliers")
        axes.legend()
    ends = (*axes.get_xlim(), *axes.get_ylim())
    limits = (min(ends), max(ends))
    axes.plot(limits, limits, color="0.5", linewidth=0.8, zorder=1)
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    axes.grid(color="0.9")


def _parts(values: Array) -> Array:
    """Real and imaginary parts, evenly thinned."""
    parts = np.concatenate([values.real.ravel(), values.imag.ravel()])
    return parts[np.linspace(0, len(parts) - 1, min(len(parts), _MAX_POINTS)).astype(int)]


def _draw_map(axes: Axes, values: Array, title: str, unit: str, **colours: Any) -> None:
    is_long = max(values.shape) > _MAX_SQUARE_RATIO * min(values.shape)
    image = axes.imshow(values, aspect="auto" if is_long else "equal", interpolation="nearest", **colours)
    axes.set(title=title, xlabel="Column", ylabel="Row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, ax=axes, label=unit)
