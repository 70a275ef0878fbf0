"""The one style in which studies draw their curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from risce._arrays import Array
from risce._files import atomic_write
from risce.studies.colours import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION
from risce.studies.intervals import Interval
from risce.studies.pictures import STYLE
from risce.studies.tables import write_csv

IMAGE_FORMATS = ("png", "pdf")

# Each colour has its own marker too, for print in grey.
_COLOURS = BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_LINES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 4)), (0, (1, 4)))
_STYLE: Any = STYLE | {
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.wspace": 0.05,
    "grid.color": "0.9",
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "lines.markerfacecolor": "none",
    "legend.frameon": False,
    "legend.handlelength": 2.8,
}
# With more x values than this, a label for each would crowd the axis.
_MAX_TICKS = 12
# So would two values that are closer than one part in this many of the axis.
_FINEST_TICK_DIVISION = 1.5 * _MAX_TICKS
# Names that take more letters than this, with their gaps, are slanted so that they do not overlap.
_MAX_LEVEL_LETTERS = 40
# A longer legend would outgrow the figure, so it takes another column.
_LEGEND_ROWS = 18


@dataclass(frozen=True)
class Curve:
    """One quantity at each of a chart's x values, with its confidence interval."""

    group: str
    """Chooses the colour and the marker."""
    variant: str
    """Chooses the line. Only a chart's first variant has markers, unless a point would vanish without."""
    y: Interval


@dataclass(frozen=True)
class Panel:
    """One pair of axes, and the curves on it."""

    title: str
    y_label: str
    curves: Sequence[Curve]


@dataclass(frozen=True)
class Chart:
    """Panels side by side over the same x values, which are numbers or names."""

    title: str
    x_label: str
    x: Sequence[float] | Sequence[str]
    panels: Sequence[Panel]
    log: bool = False


def save_data(chart: Chart, path: Path, force: bool) -> None:
    """Write every point of `chart` as CSV."""
    rows = (
        (panel.title, panel.y_label, curve.group, curve.variant, *point)
        for panel in chart.panels
        for curve in panel.curves
        for point in zip(chart.x, *curve.y, strict=True)
    )
    write_csv(path, ("panel", "quantity", "curve", "variant", chart.x_label, "mean", "ci_low", "ci_high"), rows, force)


def save_image(chart: Chart, path: Path, force: bool) -> None:
    """Draw `chart` in the format that `path` ends in. Bands are the confidence intervals."""
    curves = [curve for panel in chart.panels for curve in panel.curves]
    groups = list(dict.fromkeys(curve.group for curve in curves))
    variants = list(dict.fromkeys(curve.variant for curve in curves))
    with matplotlib.rc_context(_STYLE), atomic_write(path, force) as temporary:
        width = max(3.9 * len(chart.panels), 5.5)
        figure = Figure(figsize=(width, 3.5), layout="constrained")
        figure.suptitle(chart.title, fontsize=10, wrap=True)
        row = figure.subplots(1, len(chart.panels), squeeze=False)[0]
        for axes, panel in zip(row, chart.panels, strict=True):
            _draw_panel(axes, chart, panel, groups, variants)
        _add_legend(figure, groups, variants)
        figure.savefig(temporary, dpi=140, bbox_inches="tight")


def _group_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def _draw_panel(axes: Axes, chart: Chart, panel: Panel, groups: list[str], variants: list[str]) -> None:
    named = isinstance(chart.x[0], str)
    x = np.arange(len(chart.x)) if named else np.array(chart.x)
    order = np.argsort(x)
    for curve in panel.curves:
        style = _group_style(groups.index(curve.group))
        variant = variants.index(curve.variant)
        mean, low, high = (values[order] for values in curve.y)
        alone = np.isfinite(mean).sum() == 1
        if alone:
            axes.vlines(x[order], low, high, color=style["color"], alpha=0.4)
        if variant:
            style |= {"marker": "_" if alone else "", "markersize": 14}
        axes.plot(x[order], mean, linestyle=_LINES[variant % len(_LINES)], **style)
        axes.fill_between(x[order], low, high, color=style["color"], alpha=0.13, linewidth=0)
    axes.set(title=panel.title, xlabel=chart.x_label, ylabel=panel.y_label)
    if chart.log:
        axes.set(xscale="log", yscale="log")
        axes.minorticks_off()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter("{x:g}")
    _set_x_ticks(axes, chart, x)


def _set_x_ticks(axes: Axes, chart: Chart, x: Array) -> None:
    """A tick at each of the positions `x` where there is room, and round numbers otherwise."""
    named = isinstance(chart.x[0], str)
    steps = np.diff(np.sort(x))
    has_room = len(x) <= _MAX_TICKS and (steps >= np.ptp(x) / _FINEST_TICK_DIVISION).all()
    if named or chart.log or has_room:
        axes.set_xticks(x, [_tick(value) for value in chart.x])
    else:
        are_whole = bool((x % 1 == 0).all())
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=are_whole))
    letters = sum(len(str(name)) + 2 for name in chart.x)
    if named and letters > _MAX_LEVEL_LETTERS:
        for label in axes.get_xticklabels():
            label.set(rotation=25, horizontalalignment="right")


def _tick(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}".replace("-", "\N{MINUS SIGN}")


def _add_legend(figure: Figure, groups: list[str], variants: list[str]) -> None:
    entries = [(Line2D([], [], **_group_style(index)), name) for index, name in enumerate(groups)]
    if len(variants) > 1:
        for index, name in enumerate(variants):
            entries.append((Line2D([], [], color="0.35", linestyle=_LINES[index % len(_LINES)]), name))
    handles, names = zip(*entries, strict=True)
    columns = math.ceil(len(names) / _LEGEND_ROWS)
    figure.legend(handles, names, loc="center left", bbox_to_anchor=(1, 0.5), ncol=columns)
