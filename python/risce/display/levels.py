"""The panel for setting a radio's gains: each antenna's level and headroom, and its spectrum."""

from typing import Any, NamedTuple

import numpy as np

from risce.display.band import FREQUENCY_UNITS, BandChart
from risce.display.feed import AntennaLevels
from risce.display.pages import Pages
from risce.display.qt import Qt, QtCore, QtGui, QtWidgets
from risce.display.series import Range, steady_range
from risce.display.style import ALARM, BLUE, DOTTED, GREEN, GRID, INK, MUTED, ORANGE, Card, Key, Stroke, font, label
from risce.display.wording import number

# One for each antenna of a page. Red is kept for too little headroom.
_COLOURS = BLUE, ORANGE, GREEN, "#cc79a7"
_PILOT = Stroke("Pilots", MUTED, DOTTED)
# With more pilots than this, lines across the plot would hide the spectrum, so each gets a short mark at the top.
_MOST_PILOT_LINES = 16
_PILOT_MARK_SHARE = 0.07
# With less than this, a small change in the room or the pattern will clip.
_LOW_HEADROOM_DB = 3.0
# A meter's left end: about the range of a 12-bit converter.
_METER_FLOOR_DBFS = -72
# An axis spans at least this much, or else it would magnify the noise. A silent antenna may not stretch it further.
_LEAST_SPAN_DB = 30
_MOST_SPAN_DB = 100
_ROW_PIXELS = 17
_NAME_PIXELS = 72
_LEVEL_PIXELS = 80
_HEADROOM_PIXELS = 124


class Reading(NamedTuple):
    """One antenna's row of the meters."""

    antenna: int
    colour: str
    rms_dbfs: float
    headroom_db: float

    @property
    def headroom_text(self) -> str:
        return f"{number(self.headroom_db)} dB headroom" if self.headroom_db > 0 else "no headroom"


class Meters(QtWidgets.QWidget):
    """A bar for each antenna, whose right end is full scale. It is filled to the level, with a mark at the peak."""

    def __init__(self) -> None:
        super().__init__()
        self.readings: list[Reading] = []
        self.setFont(font(12))

    def show_readings(self, readings: list[Reading]) -> None:
        self.readings = readings
        self.setFixedHeight(_ROW_PIXELS * len(readings))
        self.update()

    def paintEvent(self, event: Any) -> None:
        with QtGui.QPainter(self) as painter:
            for row, reading in enumerate(self.readings):
                self._paint_row(painter, QtCore.QRectF(0, row * _ROW_PIXELS, self.width(), _ROW_PIXELS), reading)

    def _paint_row(self, painter: Any, row: Any, reading: Reading) -> None:
        ink = QtGui.QColor(ALARM if reading.headroom_db < _LOW_HEADROOM_DB else INK)
        bar = row.adjusted(_NAME_PIXELS, 4, -_LEVEL_PIXELS - _HEADROOM_PIXELS, -4)
        painter.fillRect(bar, QtGui.QColor(GRID))
        filled = QtCore.QRectF(bar.left(), bar.top(), bar.width() * _share(reading.rms_dbfs), bar.height())
        painter.fillRect(filled, QtGui.QColor(reading.colour))
        peak = bar.left() + bar.width() * _share(-reading.headroom_db)
        painter.fillRect(QtCore.QRectF(peak - 1, bar.top() - 2, 2, bar.height() + 4), ink)
        right = Qt.AlignRight | Qt.AlignVCenter
        painter.setPen(QtGui.QColor(INK))
        painter.drawText(row, Qt.AlignVCenter, f"Antenna {reading.antenna}")
        painter.drawText(row.adjusted(0, 0, -_HEADROOM_PIXELS, 0), right, f"{number(reading.rms_dbfs)} dBFS")
        painter.setPen(ink)
        painter.drawText(row, right, reading.headroom_text)


class SpectrumChart(BandChart):
    """The antennas' spectra, over marks where the pilots belong."""

    def __init__(self, plot: Any) -> None:
        super().__init__(plot, "From the carrier", FREQUENCY_UNITS)
        self.pilots_hz: list[float] = []

    def _draw(self, painter: Any) -> None:
        super()._draw(painter)
        bottom, top = self.plot.viewRange()[1]
        stroke = _PILOT
        if len(self.pilots_hz) > _MOST_PILOT_LINES:
            bottom = top - _PILOT_MARK_SHARE * (top - bottom)
            stroke = _PILOT._replace(dashes=())
        painter.setPen(stroke.pen())
        for frequency in self.pilots_hz:
            place = frequency / self.unit_size
            painter.drawLine(QtCore.QLineF(place, bottom, place, top))


class LevelCard(Card):
    """Meters and spectra in which each antenna has a colour, a few antennas at a time."""

    def __init__(self) -> None:
        super().__init__("Levels and spectrum")
        self.note = label(role="note")
        self.pages = Pages("Antenna", len(_COLOURS))
        self.meters = Meters()
        self.heading.addWidget(Key(_PILOT))
        self.heading.addWidget(self.pages)
        rows = QtWidgets.QVBoxLayout()
        rows.addWidget(self.meters)
        rows.addWidget(self.note)
        self.legend.addLayout(rows)
        # The labels at the ends of an axis stand out beyond it.
        self.canvas.ci.setContentsMargins(0, 8, 14, 0)
        self.spectrum = SpectrumChart(self.add_plot(0, 0, "Power (dBFS)", "Frequency"))
        self._levels: AntennaLevels | None = None
        self._is_current = False
        self._limits: Range | None = None
        self.pages.activated.connect(self._fill)

    def show_levels(self, levels: AntennaLevels, is_current: bool) -> None:
        if levels is self._levels and is_current == self._is_current:
            return
        self._levels = levels
        self._is_current = is_current
        self.pages.set_total(len(levels.rms_dbfs))
        self._fill()

    def _fill(self) -> None:
        levels = self._levels
        if levels is None:
            return
        # Old levels must not pass for new ones while someone turns a gain up.
        antennas = self.pages.shown() if self._is_current else range(0)
        readings = [
            Reading(antenna, colour, levels.rms_dbfs[antenna], levels.headroom_db[antenna])
            for antenna, colour in zip(antennas, _COLOURS, strict=False)
        ]
        self.meters.show_readings(readings)
        self.note.setText(self._note(levels))
        self.note.setVisible(bool(self.note.text()))
        self._show_spectra(levels, readings)

    def _note(self, levels: AntennaLevels) -> str:
        if not self._is_current:
            return "No samples are arriving"
        if self.pages.count() == 1:
            return ""
        antenna = levels.headroom_db.argmin()
        return f"Least headroom: {number(levels.headroom_db[antenna])} dB, on antenna {antenna}"

    def _show_spectra(self, levels: AntennaLevels, readings: list[Reading]) -> None:
        frequencies = levels.frequencies_hz
        curves = {Stroke("", each.colour): (frequencies, levels.spectrum_dbfs[each.antenna]) for each in readings}
        highest = levels.spectrum_dbfs.max()
        lowest = max(levels.spectrum_dbfs.min(), highest - _MOST_SPAN_DB)
        self._limits = steady_range(self._limits, lowest, highest, least=_LEAST_SPAN_DB)
        self.spectrum.pilots_hz = levels.pilots_hz.ravel().tolist()
        self.spectrum.show_curves(curves, (frequencies[0], frequencies[-1]), self._limits)


def _share(dbfs: float) -> float:
    """How far along a meter a level lies."""
    return float(np.clip(1 - dbfs / _METER_FLOOR_DBFS, 0, 1))
