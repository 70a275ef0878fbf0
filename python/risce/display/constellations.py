"""The panel that shows what the users receive."""

import math
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.display.fields import Burst
from risce.display.pages import Pages
from risce.display.qt import Qt, QtCore, QtGui, pg
from risce.display.style import BLUE, GRID, INK, RULE, Card, Drawing, Stroke, font, label
from risce.display.wording import number

# More tiles at once would be too small to read.
_PER_PAGE = 6
# Each symbol is drawn again on every redraw, and this many show the scatter.
_MOST_SYMBOLS = 256
# Half a tile's side, in the symbols' units.
_REACH = 1.6
# The distance between two tiles' centres, which leaves a gap between them.
_PITCH = 3.5
_LEFT_AXIS_PIXELS = 48
_BOTTOM_AXIS_PIXELS = 38
# A caption must fit its tile. Up to this width it leaves out the word "User".
_NARROW_TILE_PIXELS = 105
# From this width on, the goodput and the loss share a line.
_WIDE_TILE_PIXELS = 135
# Up to this width a caption takes a smaller font.
_TINY_TILE_PIXELS = 70


class ConstellationCard(Card):
    """A tile for each user, a few users at a time, on shared axes."""

    def __init__(self) -> None:
        super().__init__("Downlink constellations")
        self.note = label(role="note", shrinks=True)
        self.pages = Pages("User", _PER_PAGE)
        self.legend.addWidget(self.note)
        self.heading.addWidget(self.pages)
        self.tiles: list[tuple[int, float | None, Array]] = []
        """Each one's user, SINR and symbols."""
        self._downlink: tuple[Burst, Array] | None = None
        self._columns = 1
        self._plot = self.add_plot(0, 0, "Quadrature", "In phase")
        self._plot.getAxis("left").setWidth(_LEFT_AXIS_PIXELS)
        self._plot.getAxis("bottom").setHeight(_BOTTOM_AXIS_PIXELS)
        self._drawing = Drawing(self._plot, self._draw)
        self.pages.activated.connect(self._fill_tiles)
        self.canvas.sigDeviceRangeChanged.connect(self._arrange)

    def show_downlink(self, downlink: tuple[Burst, Array]) -> None:
        if downlink is self._downlink:
            return
        self._downlink = downlink
        burst, symbols = downlink
        self.note.setText(f"{'Data' if burst.scheme else 'QPSK'} under {burst.precoder.upper()}, and measured SINR")
        if len(symbols) != self.pages.total:
            self.pages.set_total(len(symbols))
            self._arrange()
        self._fill_tiles()

    def _fill_tiles(self) -> None:
        if self._downlink:
            burst, symbols = self._downlink
            self.tiles = [(user, burst.sinr_db[user], symbols[user, :_MOST_SYMBOLS]) for user in self.pages.shown()]
            self._drawing.update()

    def _arrange(self) -> None:
        """Choose the grid that makes the tiles largest, and keep them square with margins."""
        count = min(max(self.pages.total, 1), _PER_PAGE)
        across = max(self.canvas.width() - _LEFT_AXIS_PIXELS - 8, 1)
        down = max(self.canvas.height() - _BOTTOM_AXIS_PIXELS - 4, 1)

        def tile_side(columns: int) -> float:
            return min(down / math.ceil(count / columns), across / columns)

        columns = max(range(1, count + 1), key=tile_side)
        rows = math.ceil(count / columns)
        side = tile_side(columns)
        self._columns = columns
        edge = _PITCH / 2
        spare_across = (across - side * columns) / 2
        spare_down = (down - side * rows) / 2
        self.set_margins(spare_across, spare_down + 2, spare_across + 6, spare_down)
        self._plot.setRange(xRange=(-edge, columns * _PITCH - edge), yRange=(edge - rows * _PITCH, edge), padding=0)
        for name, centres in (("bottom", np.arange(columns)), ("left", -np.arange(rows))):
            ticks = [(_PITCH * centre + value, number(value, 0)) for centre in centres for value in (-1, 0, 1)]
            self._plot.getAxis(name).setTicks([ticks])

    def _draw(self, painter: Any) -> None:
        plane = painter.transform()
        for place, (user, sinr_db, symbols) in enumerate(self.tiles):
            row, column = divmod(place, self._columns)
            painter.setTransform(QtGui.QTransform.fromTranslate(column * _PITCH, -row * _PITCH) * plane)
            tile = QtCore.QRectF(-_REACH, -_REACH, 2 * _REACH, 2 * _REACH)
            _draw_frame(painter, tile)
            _draw_symbols(painter, symbols)
            _draw_caption(painter, tile, user, sinr_db, _delivery(self._downlink[0], user) if self._downlink else [])
        painter.setTransform(plane)


def _delivery(burst: Burst, user: int) -> list[str]:
    """The user's goodput and packet loss, in a link that carries data."""
    goodput = burst.goodput_kbps[user : user + 1]
    loss = burst.packet_loss_percent[user : user + 1]
    parts = [f"{number(value, 0)} kbit/s" for value in goodput if value is not None]
    return parts + [f"{number(value)} % lost" for value in loss if value is not None]


def _draw_frame(painter: Any, tile: Any) -> None:
    painter.setPen(Stroke("", GRID).pen())
    painter.drawLines(QtCore.QLineF(-_REACH, 0, _REACH, 0), QtCore.QLineF(0, -_REACH, 0, _REACH))
    painter.setPen(Stroke("", RULE).pen())
    painter.drawRect(tile)


def _draw_symbols(painter: Any, symbols: Array) -> None:
    inside = symbols[np.maximum(abs(symbols.real), abs(symbols.imag)) < _REACH]
    if not len(inside):
        return
    points = pg.functions.create_qpolygonf(len(inside))
    pg.functions.ndarray_from_qpolygonf(points)[:] = np.column_stack([inside.real, inside.imag])
    dot = QtGui.QPen(QtGui.QColor(BLUE), 2, cap=Qt.SquareCap)
    dot.setCosmetic(True)
    painter.setPen(dot)
    painter.drawPoints(points)


def _draw_caption(painter: Any, tile: Any, user: int, sinr_db: float | None, footer: list[str]) -> None:
    """Text is drawn in pixels, so this resets the painter's transform."""
    area = painter.transform().mapRect(tile).adjusted(4, 2, 0, 0)
    name = f"User {user}" if area.width() > _NARROW_TILE_PIXELS else str(user)
    sinr = "silent" if sinr_db is None else f"{number(sinr_db)} dB"
    painter.resetTransform()
    painter.setPen(QtGui.QColor(INK))
    painter.setBackground(Qt.white)
    painter.setBackgroundMode(Qt.OpaqueMode)
    painter.setFont(font(11 if area.width() > _TINY_TILE_PIXELS else 9))
    painter.drawText(area, Qt.AlignTop, f"{name}: {sinr}")
    painter.drawText(area, Qt.AlignBottom, (", " if area.width() > _WIDE_TILE_PIXELS else "\n").join(footer))
    painter.setBackgroundMode(Qt.TransparentMode)
