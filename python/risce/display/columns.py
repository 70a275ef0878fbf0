"""The columns of the dashboard's history, which are also those of the table that it saves."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from risce.reporting.metrics import METRICS, Metric, Per
from risce.settings.receiver import PRECODERS

Reader = Callable[[Any], float | None]
"""Takes a column's value from a frame's `Line`."""


def _readers(metric: Metric) -> dict[str, Reader]:
    def under(kind: str) -> Reader:
        return lambda line: getattr(line, metric.name).get(kind)

    if metric.per is Per.PRECODER:
        return {f"{metric.name}_{kind}": under(kind) for kind in PRECODERS}
    return {metric.name: attrgetter(metric.name)} if metric.per is Per.FRAME else {}


def _columns() -> dict[str, Reader]:
    columns: dict[str, Reader] = {name: attrgetter(name) for name in ("frame", "count", "good")}
    for metric in METRICS:
        # Version 1 of the table has this column before the rates, and a new metric's columns after all others.
        if metric.name == "sum_rate":
            columns["dropped"] = lambda line: line.dropped is not None
        if metric.panel:
            columns |= _readers(metric)
    return columns


COLUMNS = _columns()
