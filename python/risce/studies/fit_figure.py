"""The picture of a fit: measured against predicted on unseen rows, and each element's strength and phase."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from risce._arrays import Array, power
from risce._words import counted
from risce.files.tables.fitted import Fitted
from risce.studies.colours import BLUE, VERMILION
from risce.studies.pictures import draw_phases, draw_strengths, picture

# More points than this only hide each other.
_MAX_POINTS = 3000


def save_fit_figure(fitted: Fitted, title: str, path: Path, force: bool) -> None:
    shape = fitted.readings.surface.shape
    degrees, phase_title = _phases(fitted)
    if not fitted.model.reliable:
        title += " (the model is not reliable)"
    with picture(path, force, title, (12, 4.4)) as figure:
        check, strengths, phases = figure.subplots(1, 3)
        _draw_check(check, fitted)
        draw_strengths(strengths, np.asarray(fitted.model.cascade), shape)
        draw_phases(phases, degrees.reshape(shape), phase_title)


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
        axes.set_title(f"{counted(len(rows), 'unseen row')}: {model.check_error_db:.2f} dB RMS")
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
        unseen = f"{counted(len(rows), 'unseen row')}: NMSE {model.check_nmse_db:.1f} dB"
        axes.set_title(unseen if len(rows) else "The fitted rows, since none is spare")
        outliers = np.zeros(len(measured), bool)
    axes.plot(predicted[~outliers], measured[~outliers], ".", color=BLUE, markersize=4, alpha=0.6)
    if outliers.any():
        axes.plot(predicted[outliers], measured[outliers], "x", color=VERMILION, label="outliers")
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
