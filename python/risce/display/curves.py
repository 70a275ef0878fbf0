"""The panels that show the history: the estimate's error and the sum rates."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.display.qt import QtCore, QtGui, pg
from risce.display.series import Range, Timeline, steady_range
from risce.display.style import (
    BLUE,
    GREEN,
    GRID,
    INK,
    MUTED,
    ORANGE,
    VERMILION,
    Card,
    Drawing,
    Key,
    Stroke,
    draw_bold,
    label,
)
from risce.reporting.metrics import Panel, metrics_on
from risce.settings.receiver import PRECODERS

_TIME = "Time (frames)"
_DASHED = (7, 5)
_DOTTED = (2, 3)
_DASH_DOT = (8, 3, 2, 3)
_FLAGGED = Stroke("Flagged", "#fbe7a1")
_DROPPED = Stroke("Dropped", "#b4bcc6")
# A panel's metrics take these in the order of their table.
_ERROR_PENS = (BLUE, ()), (ORANGE, _DOTTED), (GREEN, _DASH_DOT), (INK, _DASHED), (VERMILION, ())
_RATE_PENS = (BLUE, ()), (INK, _DASHED), (VERMILION, _DOTTED), (GREEN, _DASH_DOT)
# The points of a curve that are worth drawing. The rates' plots are narrower, and take fewer.
_ERROR_POINTS = 200
_RATE_POINTS = 100
# An axis spans at least this much, or else it would magnify the noise on a steady curve.
_LEAST_ERROR_SPAN_DB = 4
_LEAST_RATE_SPAN = 1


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
        pixel = (right - left) / max(self.plot.vb.width(), 1)
        for shade, stretches in self._shades:
            for start, end in stretches:
                area = QtCore.QRectF(start, low, max(end - start, pixel), high - low)
                painter.fillRect(area, QtGui.QColor(shade.colour))
        painter.setPen(Stroke("", GRID).pen())
        _, heights = self.plot.getAxis("left").marks((low, high), self.plot.vb.height())
        for height in heights:
            painter.drawLine(QtCore.QLineF(left, height, right, height))
        for column, (x, y) in self.curves.items():
            draw_bold(painter, pg.arrayToQPath(x, y, connect="finite"), self._strokes[column])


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
        drawn = {column: y for chart in self.charts for column, (_, y) in chart.curves.items()}
        if not drawn:
            return timeline.span, None
        for name, key in self.keys.items():
            key.setVisible(any(column.startswith(name) for column in drawn))
        values = np.concatenate(list(drawn.values()))
        return timeline.span, (float(np.nanmin(values)), float(np.nanmax(values)))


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


class RateCard(_HistoryCard):
    """A plot for each precoder, since ZF and MMSE would often hide each other."""

    def __init__(self) -> None:
        super().__init__("Downlink sum rate", _RATES)
        self.note = label("No rate for this link; see the warning", "note")
        self.note.hide()
        self.heading.addWidget(self.note)
        self.canvas.ci.setContentsMargins(0, 0, 6, 0)
        self.canvas.ci.layout.setHorizontalSpacing(0)
        for column, kind in enumerate(PRECODERS):
            is_first = column == 0
            plot = self.add_plot(0, column, "Rate (bit/s/Hz)" if is_first else "", _TIME)
            plot.setTitle(kind.upper(), color=MUTED, size="12px", bold=True)
            plot.getAxis("bottom").tick_pixels = 58
            plot.getAxis("left").setStyle(showValues=is_first)
            plot.getAxis("left").setWidth(52 if is_first else 30)
            self.charts.append(Chart(plot, {f"{name}_{kind}": stroke for name, stroke in _RATES.items()}))

    def show_history(self, history: dict[str, Array]) -> None:
        span, extent = self._follow(history, _RATE_POINTS)
        if extent:
            _, top = steady_range(self._heights, 0, extent[1], least=_LEAST_RATE_SPAN)
            self._heights = 0, top
        for chart in self.charts:
            chart.set_limits(span, self._heights or (0, 20))

    def show_withheld(self, is_withheld: bool) -> None:
        """Say why the plots are empty, when the receiver gives no rate on purpose."""
        self.note.setVisible(is_withheld)
        if is_withheld and not any(chart.curves for chart in self.charts):
            for key in self.keys.values():
                key.hide()
