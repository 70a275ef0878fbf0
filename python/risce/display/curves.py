"""The panels that show the history: the estimate's error, the sum rates, and what a single user receives."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from risce._arrays import Array, decibels
from risce._words import PERFECT_KNOWLEDGE_CAVEAT
from risce.display.qt import QtCore, pg
from risce.display.series import Range, Timeline, steady_range
from risce.display.style import (
    BLUE,
    DOTTED,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    VERMILION,
    Card,
    Drawing,
    Key,
    Stroke,
    draw_bold,
    draw_grid,
    draw_shade,
    label,
)
from risce.reporting.metrics import Panel, metrics_on
from risce.settings.receiver import PRECODERS

_TIME = "Time (frames)"
_DASHED = (7, 5)
_DASH_DOT = (8, 3, 2, 3)
_FLAGGED = Stroke("Flagged", ORANGE)
_DROPPED = Stroke("Dropped", "#d1242f")
# A lone frame is thinner than a grid line, so its shade and its cap take at least these shares of the axis.
_LEAST_SHADE_SHARE = 0.004
_LEAST_CAP_SHARE = 0.01
_CAP_PIXELS = 7
# A panel's metrics take these in the order of their table.
_ERROR_PENS = (BLUE, ()), (ORANGE, DOTTED), (GREEN, _DASH_DOT), (INK, _DASHED), (VERMILION, ())
_RATE_PENS = (BLUE, ()), (INK, _DASHED), (VERMILION, DOTTED), (GREEN, _DASH_DOT)
# The points of a curve that are worth drawing. The rates' plots are narrower, and take fewer.
_ERROR_POINTS = 200
_RATE_POINTS = 100
# An axis spans at least this much, or else it would magnify the noise on a steady curve.
_LEAST_ERROR_SPAN_DB = 4
_LEAST_RATE_SPAN = 1
_LEAST_POWER_SPAN_DB = 4
# A rate that has been rounded to zero stands for this SNR (-30 dB), so that it does not stretch the axis.
_LEAST_SNR = 1e-3
# No user gets more, and a report that says so must not overflow.
_MOST_RATE = 100


def _strokes(panel: Panel, pens: Sequence[tuple[str, tuple[int, ...]]]) -> dict[str, Stroke]:
    return {metric.name: Stroke(metric.label, *pen) for metric, pen in zip(metrics_on(panel), cycle(pens))}


_ERRORS = _strokes(Panel.ERROR, _ERROR_PENS)
_RATES = _strokes(Panel.RATE, _RATE_PENS)


class Chart:
    """Curves against time on one plot, over the shading of flagged and dropped frames."""

    def __init__(self, plot: Any, strokes: dict[str, Stroke]) -> None:
        self.plot = plot
        self._strokes = strokes
        self.curves: dict[str, tuple[Array, Array]] = {}
        self._shades: list[tuple[Stroke, list[Range]]] = []
        self._limits: tuple[Range, Range] = (-1, 0), (0, 1)
        self._drawing = Drawing(plot, self._draw)

    def follow(self, timeline: Timeline) -> None:
        curves = {column: timeline.curve(column) for column in self._strokes}
        self.curves = {column: curve for column, curve in curves.items() if len(curve[0])}
        self._shades = [(_FLAGGED, timeline.flagged()), (_DROPPED, timeline.dropped())]
        self._drawing.update()

    def set_limits(self, span: int, heights: Range) -> None:
        limits = (-span, 0), heights
        if limits != self._limits:
            self._limits = limits
            self.plot.setRange(xRange=limits[0], yRange=heights, padding=0)

    def _draw(self, painter: Any) -> None:
        left, right = self._limits[0]
        low, high = self._limits[1]
        cap_height = _CAP_PIXELS * (high - low) / max(self.plot.vb.height(), 1)
        for shade, stretches in self._shades:
            for stretch in stretches:
                area = _area(stretch, _LEAST_SHADE_SHARE * (right - left), (low, high))
                cap = _area(stretch, _LEAST_CAP_SHARE * (right - left), (high - cap_height, high))
                draw_shade(painter, area, cap, shade)
        draw_grid(painter, self.plot, *self._limits)
        for column, (x, y) in self.curves.items():
            draw_bold(painter, pg.arrayToQPath(x, y, connect="finite"), self._strokes[column])


def _area(stretch: Range, least_width: float, heights: Range) -> Any:
    start, end = stretch
    low, high = heights
    width = max(end - start, least_width)
    return QtCore.QRectF((start + end - width) / 2, low, width, high - low)


class _HistoryCard(Card):
    """A card of charts against time, whose legend names only the curves that have data."""

    def __init__(self, title: str, strokes: dict[str, Stroke]) -> None:
        super().__init__(title)
        self.charts: list[Chart] = []
        self.keys = {name: Key(stroke) for name, stroke in strokes.items()}
        self._heights: Range | None = None
        for key in self.keys.values():
            self.legend.addWidget(key)
        self.legend.addStretch()

    def _follow(self, history: dict[str, Array], points: int) -> tuple[int, Range | None]:
        """Give the charts their curves. Return the span of frames, and the least and greatest value."""
        timeline = Timeline(history, points)
        for chart in self.charts:
            chart.follow(timeline)
        drawn = [column for chart in self.charts for column in chart.curves]
        if not drawn:
            return timeline.span, None
        for name, key in self.keys.items():
            key.setVisible(any(column.startswith(name) for column in drawn))
        return timeline.span, _extent(self.charts)


class ErrorCard(_HistoryCard):
    """The estimate's NMSE, as measured and as predicted, and in a simulation its true value and its bound."""

    def __init__(self) -> None:
        super().__init__("Channel estimation error", _ERRORS)
        for shade in (_FLAGGED, _DROPPED):
            self.heading.addWidget(Key(shade, is_shade=True))
        # The check slots' curve is the noisiest, so it is drawn first, beneath the others.
        strokes = {"check_nmse_db": _ERRORS["check_nmse_db"]} | _ERRORS
        self.charts = [Chart(self.add_plot(0, 0, "NMSE (dB)", _TIME), strokes)]
        self.charts[0].plot.getAxis("left").setWidth(52)

    def show_history(self, history: dict[str, Array]) -> None:
        span, extent = self._follow(history, _ERROR_POINTS)
        if extent:
            self._heights = steady_range(self._heights, *extent, least=_LEAST_ERROR_SPAN_DB)
        self.charts[0].set_limits(span, self._heights or (-40, 0))


class _DownlinkCard(_HistoryCard):
    """Charts side by side that compare the estimate with perfect knowledge and with a random surface."""

    def __init__(self, title: str) -> None:
        super().__init__(title, _RATES)
        self.note = label("No rate for this link; see the warning", "note")
        self.note.hide()
        self.heading.addWidget(self.note)
        self.caveat = label("Perfect knowledge is a search, not an upper limit", "note")
        self.caveat.setToolTip(PERFECT_KNOWLEDGE_CAVEAT.replace(". ", ".\n"))
        self.caveat.hide()
        self.heading.addWidget(self.caveat)
        self.canvas.ci.setContentsMargins(0, 0, 6, 0)
        self.canvas.ci.layout.setHorizontalSpacing(0)

    def _add_chart(self, title: str, left: str, strokes: dict[str, Stroke]) -> None:
        """With `left` empty, it shares the scale of the chart before it."""
        plot = self.add_plot(0, len(self.charts), left, _TIME)
        plot.setTitle(title, color=MUTED, size="12px", bold=True)
        plot.getAxis("bottom").tick_pixels = 58
        plot.getAxis("left").setStyle(showValues=bool(left))
        plot.getAxis("left").setWidth(52 if left else 30)
        self.charts.append(Chart(plot, strokes))

    def _show_caveat(self, history: dict[str, Array]) -> None:
        exceeded = [history[f"sum_rate_{kind}"] > history[f"perfect_rate_{kind}"] for kind in PRECODERS]
        self.caveat.setVisible(bool(np.any(exceeded)) and self.note.isHidden())

    def show_withheld(self, is_withheld: bool) -> None:
        """Say why the plots are empty, when the receiver gives no rate on purpose."""
        self.note.setVisible(is_withheld)
        if is_withheld and not any(chart.curves for chart in self.charts):
            for key in self.keys.values():
                key.hide()


class RateCard(_DownlinkCard):
    """A plot for each precoder, since ZF and MMSE would often hide each other."""

    def __init__(self) -> None:
        super().__init__("Downlink sum rate")
        for kind in PRECODERS:
            self._add_chart(kind.upper(), "" if self.charts else "Rate (bit/s/Hz)", _rate_strokes(kind))

    def show_history(self, history: dict[str, Array]) -> None:
        span, extent = self._follow(history, _RATE_POINTS)
        if extent:
            _, top = steady_range(self._heights, 0, extent[1], least=_LEAST_RATE_SPAN)
            self._heights = 0, top
        for chart in self.charts:
            chart.set_limits(span, self._heights or (0, 20))
        self._show_caveat(history)


class OneUserCard(_DownlinkCard):
    """Every precoder serves a single user alike, so one plot of the rate leaves room for power and gain."""

    def __init__(self) -> None:
        super().__init__("Power, gain and rate")
        self._add_chart("Received power", "dB above noise", _rate_strokes("snr"))
        self._add_chart("Surface gain", "dB above random", {"gain_db": _RATES["sum_rate"]})
        self._add_chart("Downlink rate", "bit/s/Hz", _rate_strokes("mmse"))
        self.canvas.ci.layout.setHorizontalSpacing(10)
        for chart in self.charts:
            chart.plot.getAxis("left").setWidth(46)
        self._ranges: list[Range | None] = [None] * len(self.charts)

    def show_history(self, history: dict[str, Array]) -> None:
        snrs = {f"{name}_snr": _snr_db(history[f"{name}_mmse"]) for name in _RATES}
        span, _ = self._follow(history | snrs, _RATE_POINTS)
        least_spans = _LEAST_POWER_SPAN_DB, _LEAST_POWER_SPAN_DB, _LEAST_RATE_SPAN
        for index, (chart, least) in enumerate(zip(self.charts, least_spans, strict=True)):
            if extent := _extent([chart]):
                self._ranges[index] = steady_range(self._ranges[index], *extent, least=least)
            chart.set_limits(span, self._ranges[index] or (0, 20))
        self._show_caveat(history)


def _rate_strokes(suffix: str) -> dict[str, Stroke]:
    return {f"{name}_{suffix}": stroke for name, stroke in _RATES.items()}


def _snr_db(rate: Array) -> Array:
    """A single user's rate is log2(1 + SNR)."""
    return decibels(np.maximum(np.exp2(np.minimum(rate, _MOST_RATE)) - 1, _LEAST_SNR))


def _extent(charts: Sequence[Chart]) -> Range | None:
    """The least and the greatest value drawn."""
    drawn = [y for chart in charts for _, y in chart.curves.values()]
    if not drawn:
        return None
    values = np.concatenate(drawn)
    return float(np.nanmin(values)), float(np.nanmax(values))
