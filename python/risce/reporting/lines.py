"""A frame's metrics as plain data: one JSON line, or the fields of one "metrics" report."""

from collections.abc import Callable
from math import isfinite, log10
from typing import Any

from risce._arrays import Array
from risce.model.drops import Drop
from risce.reporting.metrics import UNKNOWN_PATTERN, Metrics
from risce.settings.receiver import PRECODERS

_IN_DECIBELS = (
    "nmse",
    "check_nmse",
    "user_check_nmse",
    "predicted_nmse",
    "crb",
    "snr",
    "user_snr",
    "gain",
    "predicted_gain",
)
_RATES = ("sum_rate", "perfect_rate", "random_rate")


def plain_metrics(metrics: Metrics) -> list[dict[str, Any]]:
    """One dictionary for each frame, with None where a figure is unknown."""
    # In plain Python: for the frame or two of a live link, that is quicker than NumPy.
    columns = {f"{name}_db": [_each(_in_decibels, row) for row in metrics[name].tolist()] for name in _IN_DECIBELS}
    columns |= {
        name: [_each(_rounded, row) for row in metrics[name].tolist()] for name in ("frequency_offset_hz", "drift_deg")
    }
    columns["predicted_nmse"] = [
        float(f"{value:.4g}") if isfinite(value) else None for value in metrics["predicted_nmse"].tolist()
    ]
    for name in _RATES:
        if name in metrics:
            columns[name] = [
                dict(zip(PRECODERS, map(_rounded, rates), strict=True)) for rates in metrics[name].tolist()
            ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def frame_lines(estimates: Array, metrics: Metrics) -> list[dict[str, Any]]:
    headers = estimates[["frame", "start_sample", "count", "drop", "good", "short", "method", "iterations"]].tolist()
    return [
        {
            "frame": frame,
            "start_sample": start,
            "good": good,
            "dropped": Drop(drop).name.lower() if drop else None,
            "count": count,
            "short": short,
            "method": method.decode() or None,
            "iterations": iterations,
            "pattern": None if pattern == UNKNOWN_PATTERN else pattern,
            **figures,
        }
        for (frame, start, count, drop, good, short, method, iterations), pattern, figures in zip(
            headers, metrics["pattern"].tolist(), plain_metrics(metrics), strict=True
        )
    ]


def plain(values: Array) -> Any:
    """A list, rounded to what matters, with None for NaN."""
    return _each(_rounded, values.tolist())


def _each(convert: Callable[[float], float | None], values: float | list[float]) -> Any:
    return list(map(convert, values)) if isinstance(values, list) else convert(values)


def _rounded(value: float) -> float | None:
    return round(value, 3) if isfinite(value) else None


def _in_decibels(ratio: float) -> float | None:
    return _rounded(10 * log10(ratio)) if ratio > 0 else None
