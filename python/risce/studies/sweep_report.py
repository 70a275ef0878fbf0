"""A sweep's results as rows, and as a chart against its first key."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce._words import counted
from risce.settings.receiver import PRECODERS
from risce.studies.axes import value_text
from risce.studies.charts import Chart, Curve, Panel
from risce.studies.intervals import Interval, decibel_interval, mean_interval, share_interval
from risce.studies.link_trials import BOUND, PERFECT
from risce.studies.monte_carlo import Samples
from risce.studies.sweep import Sweep
from risce.studies.tables import write_csv

_QUANTITIES = {
    "nmse": ("nmse_db", decibel_interval),
    "predicted_nmse": ("predicted_nmse_db", decibel_interval),
    "reliable": ("reliable_share", share_interval),
}
_IDEALS = (BOUND, PERFECT)
_IDEAL_NAME = "bound, or perfect channels"
# A longer label, such as a file's path, would crowd out the plot, so it loses its middle.
_LONGEST_LABEL = 40
_LABEL_HEAD = 15
_LABEL_TAIL = _LONGEST_LABEL - _LABEL_HEAD - 1


class Row(NamedTuple):
    """One quantity at one point of a sweep: a line of the CSV file."""

    values: tuple[Any, ...]
    estimator: str
    precoder: str
    quantity: str
    interval: Interval


def sweep_rows(sweep: Sweep, results: Sequence[Samples]) -> list[Row]:
    """One row for each point and quantity. A bound that is infinite or too large to work out has none."""
    rows = []
    for point, samples in zip(sweep.points, results, strict=True):
        for name in sorted(samples, key=lambda name: name.startswith(_IDEALS)):
            estimator, measured = name.split("/")
            quantity, summarise = _QUANTITIES.get(measured, ("sum_rate", mean_interval))
            if estimator != BOUND or np.isfinite(samples[name]).all():
                kind = measured if measured in PRECODERS else ""
                rows.append(Row(point.values, estimator, kind, quantity, summarise(samples[name])))
    return rows


def save_rows(sweep: Sweep, rows: Sequence[Row], path: Path, force: bool) -> None:
    keys = [axis.key for axis in sweep.axes]
    header = [*keys, "estimator", "precoder", "quantity", "mean", "ci_low", "ci_high", "trials"]
    cells = (
        [*map(_plain, row.values), row.estimator, row.precoder, row.quantity, *map(float, row.interval), sweep.trials]
        for row in rows
    )
    write_csv(path, header, cells, force)


def sweep_chart(sweep: Sweep, rows: Sequence[Row]) -> Chart:
    """NMSE, and a panel of rates for each precoder. Further keys choose the colours, and estimators the lines."""
    first = sweep.axes[0]
    numeric = all(type(value) in (int, float) for value in first.values)
    x = first.values if numeric else [_label(value) for value in first.values]
    panels = []
    for kind, points in _points(sweep, rows).items():
        curves = [Curve(*names, Interval(*values)) for names, values in points.items()]
        if kind:
            panels.append(Panel(f"{kind.upper()} precoding", "Sum rate (bit/s/Hz)", curves))
        else:
            panels.append(Panel("Estimation", "Cascade NMSE (dB)", curves))
    title = f"Means of {counted(sweep.trials, 'trial')} on despread frames, with 95 % confidence bands"
    return Chart(title, first.key, x, panels)


def _points(sweep: Sweep, rows: Sequence[Row]) -> dict[str, dict[tuple[str, str], Array]]:
    """By precoder, then by a curve's group and variant: its mean, low and high along the first axis, NaN in a gap."""
    first, *others = sweep.axes
    places = {value_text(value): index for index, value in enumerate(first.values)}
    panels: dict[str, dict[tuple[str, str], Array]] = defaultdict(dict)
    for row in sorted(rows, key=lambda row: (row.estimator in _IDEALS, row.quantity != "nmse_db")):
        if row.quantity not in ("nmse_db", "sum_rate"):
            continue
        estimator = _IDEAL_NAME if row.estimator in _IDEALS else row.estimator
        setting = ", ".join(f"{axis.key} = {_label(value)}" for axis, value in zip(others, row.values[1:], strict=True))
        names = (setting, estimator) if others else (estimator, "")
        curves = panels[row.precoder]
        if names not in curves:
            curves[names] = np.full((3, len(places)), np.nan)
        place = places[value_text(row.values[0])]
        curves[names][:, place] = row.interval
    return panels


def _plain(value: Any) -> object:
    return value if type(value) in (int, float) else value_text(value)


def _label(value: Any) -> str:
    text = value_text(value)
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[:_LABEL_HEAD]}\N{HORIZONTAL ELLIPSIS}{text[-_LABEL_TAIL:]}"
