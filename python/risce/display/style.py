"""The dashboard's look, and the parts that all its panels are made of."""

from collections.abc import Callable
from math import ceil, floor
from typing import Any, NamedTuple

from risce.display.qt import Qt, QtCore, QtGui, QtWidgets, pg
from risce.display.series import ROUNDING, Range, tick_step

INK = "#1c2530"
MUTED = "#55616e"
RULE = "#c5ccd4"
GRID = "#e9edf1"
PAGE = "#eef1f5"
# From Okabe and Ito's palette, which the colour-blind can tell apart.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
VERMILION = "#d55e00"

ALARM = "#b03a00"
DOTTED = (2, 3)
# Curves must stay readable on a shade.
_SHADE_OPACITY = 0.22
SHEET = f"""
#dashboard {{ background: {PAGE}; }}
#card {{ background: white; border: 1px solid #dde2e8; border-radius: 6px; }}
QLabel {{ color: {INK}; background: transparent; font-size: 12px; }}
#title {{ font-size: 13px; font-weight: bold; }}
#note {{ color: {MUTED}; }}
#banner {{ background: #fff1cc; border: 1px solid {ORANGE}; border-radius: 6px; padding: 5px; }}
#alert {{ background: white; border: 3px solid {ALARM}; border-radius: 8px; font-size: 16px; padding: 24px; }}
"""


class Stroke(NamedTuple):
    """How a curve or a shade is drawn, and its name in the legend."""

    label: str
    colour: str
    dashes: tuple[float, ...] = ()

    def pen(self) -> Any:
        pen = QtGui.QPen(QtGui.QColor(self.colour), 1)
        pen.setCosmetic(True)
        pen.setCapStyle(Qt.FlatCap)
        if self.dashes:
            pen.setDashPattern(self.dashes)
        return pen


def draw_bold(painter: Any, path: Any, stroke: Stroke) -> None:
    """Draw a line two pixels wide as several of one pixel. Qt takes many times longer over a wide pen."""
    painter.setPen(stroke.pen())
    painter.setRenderHint(QtGui.QPainter.Antialiasing)
    transform = painter.transform()
    for right, down in ((-0.4, -0.4), (0.4, -0.4), (0, 0.45)):
        painter.setTransform(transform * QtGui.QTransform.fromTranslate(right, down))
        painter.drawPath(path)
    painter.setTransform(transform)


def draw_grid(painter: Any, plot: Any, across: Range, heights: Range) -> None:
    """A level line at each tick of the left axis."""
    left, right = across
    _, ticks = plot.getAxis("left").marks(heights, plot.vb.height())
    painter.setPen(Stroke("", GRID).pen())
    for height in ticks:
        painter.drawLine(QtCore.QLineF(left, height, right, height))


def draw_shade(painter: Any, area: Any, cap: Any, stroke: Stroke) -> None:
    """Tint `area`, and fill its `cap` solid. Without the cap, a narrow shade would pass for a grid line."""
    colour = QtGui.QColor(stroke.colour)
    painter.fillRect(cap, colour)
    colour.setAlphaF(_SHADE_OPACITY)
    painter.fillRect(area, colour)


def label(text: str = "", role: str = "", shrinks: bool = False) -> Any:
    """A label that never reads its text as HTML. One that `shrinks` asks for no width, and is cut if need be."""
    made = QtWidgets.QLabel(text, objectName=role, textFormat=Qt.PlainText)
    if shrinks:
        made.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
    return made


def tick_text(value: float) -> str:
    return f"{value + 0.0:g}".replace("-", "\N{MINUS SIGN}")


def font(pixels: int = 11) -> Any:
    made = QtGui.QFont()
    made.setPixelSize(pixels)
    return made


class Key(QtWidgets.QWidget):
    """One entry of a legend: a piece of line or a patch of shade, and its name."""

    def __init__(self, stroke: Stroke, is_shade: bool = False) -> None:
        super().__init__()
        self._is_shade = is_shade
        self.setFont(font(12))
        self.set_stroke(stroke)

    def set_stroke(self, stroke: Stroke) -> None:
        self._stroke = stroke
        self.setFixedSize(self.fontMetrics().horizontalAdvance(stroke.label) + 34, 16)
        self.update()

    def paintEvent(self, event: Any) -> None:
        with QtGui.QPainter(self) as painter:
            if self._is_shade:
                draw_shade(painter, QtCore.QRectF(12, 1, 10, 14), QtCore.QRectF(12, 1, 10, 5), self._stroke)
            else:
                path = QtGui.QPainterPath(QtCore.QPointF(1, 8))
                path.lineTo(23, 8)
                draw_bold(painter, path, self._stroke)
            painter.setPen(QtGui.QColor(MUTED))
            painter.drawText(self.rect().adjusted(28, 0, 0, 0), Qt.AlignVCenter, self._stroke.label)


class Card(QtWidgets.QFrame):
    """A title, a row for a legend or a note, and plots below, where neither can cover the data."""

    def __init__(self, title: str) -> None:
        super().__init__(objectName="card")
        self.heading = QtWidgets.QHBoxLayout()
        self.legend = QtWidgets.QHBoxLayout()
        self.heading.addWidget(label(title, "title", shrinks=True), 1)
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.setBackground("w")
        self.canvas.setMinimumSize(120, 130)
        self.canvas.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self.canvas.ci.setContentsMargins(0, 8, 6, 0)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(12, 9, 8, 6)
        column.setSpacing(4)
        column.addLayout(self.heading)
        column.addLayout(self.legend)
        column.addWidget(self.canvas, 1)

    def set_margins(self, left: float, top: float, right: float, bottom: float) -> None:
        plots = self.canvas.ci
        plots.setContentsMargins(left, top, right, bottom)
        # Earlier, wider margins may have pushed the plots beyond the canvas.
        plots.setGeometry(QtCore.QRectF(self.canvas.rect()))

    def add_plot(self, row: int, column: int, left: str | None, bottom: str) -> Any:
        """A plot whose ranges only the dashboard sets. With `left` None it has no left axis."""
        axes = {side: Axis(side) for side in ("left", "bottom")}
        plot = self.canvas.addPlot(row, column, axisItems=axes, enableMenu=False)
        plot.setMouseEnabled(False, False)
        plot.disableAutoRange()
        plot.hideButtons()
        for side, text in (("left", left), ("bottom", bottom)):
            if text:
                plot.setLabel(side, text, color=MUTED, **{"font-size": "12px"})
        plot.showAxis("left", left is not None)
        return plot


class Axis(pg.AxisItem):
    """One level of round ticks, as many as there is room for."""

    def __init__(self, side: str) -> None:
        super().__init__(side, pen=RULE, textPen=MUTED, maxTickLength=4)
        self.least_step = 0.0
        self.tick_pixels = 34 if side == "left" else 48
        self.setStyle(tickFont=font())
        if "hideOverlappingLabels" in self.style:  # pyqtgraph 0.12 refuses the option.
            self.setStyle(hideOverlappingLabels=False)
        self.enableAutoSIPrefix(False)
        self.setCacheMode(QtWidgets.QGraphicsItem.DeviceCoordinateCache)

    def marks(self, limits: Range, pixels: float) -> tuple[float, list[float]]:
        """The step, and the ticks."""
        low, high = sorted(limits)
        most_parts = max(int(pixels / self.tick_pixels), 2)
        step = max(tick_step(high - low or 1, most_parts), self.least_step)
        first = ceil(low / step - ROUNDING)
        last = floor(high / step + ROUNDING)
        return step, [step * index for index in range(first, last + 1)]

    def tickValues(self, low: float, high: float, pixels: float) -> list[tuple[float, list[float]]]:
        return [self.marks((low, high), pixels)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [tick_text(value) for value in values]

    def boundingRect(self) -> Any:
        """Wide enough for the labels at both ends, which pyqtgraph would otherwise leave out."""
        area = self.mapRectFromParent(self.geometry())
        if self.orientation == "left":
            return area.adjusted(0, -9, 1, 8)
        return area.adjusted(-20, -1, 21, 0)


class Drawing(QtWidgets.QGraphicsItem):
    """All of a plot's data as one item, since each item costs several calls into Python a redraw."""

    _EVERYWHERE = QtCore.QRectF(-1e4, -1e4, 2e4, 2e4)

    def __init__(self, plot: Any, draw: Callable[[Any], None]) -> None:
        super().__init__()
        self._draw = draw
        plot.vb.addItem(self, ignoreBounds=True)

    def boundingRect(self) -> Any:
        return self._EVERYWHERE

    def paint(self, painter: Any, option: Any, widget: Any = None) -> None:
        self._draw(painter)
