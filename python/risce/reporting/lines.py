"""A frame's metrics as plain data: one JSON line, or the fields of one "metrics" report.

This is plain Python, which for the frame or two of a live link's batch is quicker than NumPy.
"""

from math import isfinite, log10
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.model.drops import cause_of
from risce.reporting.metrics import METRICS, PATTERN, UNKNOWN_PATTERN, Metric, Metrics, Per, Unit
from risce.settings.receiver import PRECODERS


def frame_lines(estimates: Array, metrics: Metrics) -> list[dict[str, Any]]:
    measured = estimates["measured"][["frame", "start_sample", "count", "drop", "short"]].tolist()
    fits = estimates["fit"][["good", "method", "iterations"]].tolist()
    rows = zip(measured, fits, metrics[PATTERN].tolist(), plain_metrics(metrics), strict=True)
    return [
        {
            "frame": frame,
            "start_sample": start,
            "good": good,
            "dropped": cause_of(drop),
            "count": count,
            "short": short,
            "method": method.decode() or None,
            "iterations": iterations,
            "pattern": None if pattern == UNKNOWN_PATTERN else pattern,
            **figures,
        }
        for (frame, start, count, drop, short), (good, method, iterations), pattern, figures in rows
    ]


def plain_metrics(metrics: Metrics) -> list[dict[str, Any]]:
    """One dictionary for each frame, with None where a figure is unknown."""
    columns = {metric.name: _column(metric, metrics[metric.name]) for metric in METRICS if metric.name in metrics}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _column(metric: Metric, values: Array) -> list[Any]:
    convert = _CONVERSIONS.get(metric.unit, rounded)
    if metric.per is Per.FRAME:
        return list(map(convert, values.tolist()))
    if metric.per is Per.PRECODER:
        return [dict(zip(PRECODERS, map(convert, row), strict=True)) for row in values.tolist()]
    return [list(map(convert, row)) for row in values.tolist()]


def plain_fields(fields: dict[str, Any]) -> dict[str, Any]:
    """With each array as a list."""
    return {
        name: list(map(rounded, value.tolist())) if isinstance(value, np.ndarray) else value
        for name, value in fields.items()
    }


def rounded(value: float) -> float | None:
    return round(value, 3) if isfinite(value) else None


def _in_decibels(ratio: float) -> float | None:
    return rounded(10 * log10(ratio)) if ratio > 0 else None


def _four_digits(ratio: float) -> float | None:
    return float(f"{ratio:.4g}") if isfinite(ratio) else None


_CONVERSIONS = {Unit.DECIBELS: _in_decibels, Unit.RATIO: _four_digits}
