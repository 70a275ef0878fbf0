"""What the pictures share: their file, their style and their maps of the surface."""

from collections.abc import Iterator
from contextlib import contextmanager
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

_SUFFIXES = (".png", ".pdf", ".svg")
STYLE: Any = {"font.size": 9, "axes.titlesize": 9, "pdf.fonttype": 42, "text.parse_math": False, "text.usetex": False}
# Weaker elements are lost in the noise, and would take the colours from the others.
_STRENGTH_RANGE_DB = 30
# Square cells of a longer surface would be too thin to see.
_MAX_SQUARE_RATIO = 4


def check_picture_file(path: Path, force: bool) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise RisceError(f"{path} must end in .png, .pdf or .svg")
    check_writable(path, force)


@contextmanager
def picture(path: Path, force: bool, title: str, inches: tuple[float, float]) -> Iterator[Figure]:
    """Yield a figure, and write it to `path` once it is drawn."""
    with matplotlib.rc_context(STYLE), atomic_write(path, force) as temporary:
        figure = Figure(figsize=inches, layout="constrained")
        figure.suptitle(title, fontsize=10)
        yield figure
        figure.savefig(temporary, dpi=140)


def relative_db(powers: Array, range_db: float) -> Array:
    """Relative to the strongest, and no more than `range_db` below it."""
    return np.maximum(decibels(powers / (powers.max() or 1)), -range_db)


def draw_strengths(axes: Axes, cascade: Array, shape: tuple[int, int]) -> None:
    """Each element's mean power in `cascade` (N, ...)."""
    strength = power(cascade).reshape(len(cascade), -1).mean(axis=1)
    strength_db = relative_db(strength, _STRENGTH_RANGE_DB).reshape(shape)
    # Equal elements would leave the scale without a width.
    lowest = min(strength_db.min(), -1)
    _draw_map(axes, strength_db, "Each element's strength", "dB from the strongest", vmin=lowest, vmax=0)


def draw_phases(axes: Axes, degrees: Array, title: str) -> None:
    """`degrees` has the surface's shape. An element that is NaN stays blank."""
    _draw_map(axes, degrees, title, "degrees", cmap="twilight", vmin=-180, vmax=180)


def _draw_map(axes: Axes, values: Array, title: str, unit: str, **colours: Any) -> None:
    is_long = max(values.shape) > _MAX_SQUARE_RATIO * min(values.shape)
    image = axes.imshow(values, aspect="auto", interpolation="nearest", **colours)
    rows, columns = values.shape
    if is_long:
        axes.set_box_aspect(_MAX_SQUARE_RATIO if rows > columns else 1 / _MAX_SQUARE_RATIO)
    else:
        axes.set_aspect("equal")
    axes.set(title=title, xlabel="Column", ylabel="Row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, ax=axes, label=unit)
