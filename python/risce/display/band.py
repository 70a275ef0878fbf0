"""The panel of a wideband link: each user's frequency response and delay profile."""

from typing import Any

import numpy as np

from risce.display.band_series import (
    PROFILE_FLOOR_DB,
    Curve,
    occupied_delays,
    profile_curve,
    relative_profile_db,
    response_curve,
)
from risce.display.feed import Band
from risce.display.pages import Pages
from risce.display.qt import pg
from risce.display.series import Range, steady_range
from risce.display.style import (
    BLUE,
    DOTTED,
    GREEN,
    INK,
    ORANGE,
    VERMILION,
    Card,
    Drawing,
    Key,
    Stroke,
    draw_bold,
    draw_grid,
    label,
)

# One for each user of a page. With two curves a user, more would be a tangle.
_COLOURS = BLUE, ORANGE, GREEN, VERMILION
# One deep fade would otherwise flatten all the curves.
_DEEPEST_FADE_DB = 40
# An axis spans at least this much, or else it would magnify the noise on a flat response.
_LEAST_SNR_SPAN_DB = 10
# These give an axis some width even for one subcarrier or one delay.
_LEAST_BAND_HZ = 1.0
_LEAST_DELAY_SPAN_S = 1e-9
# Room above the strongest delay, so that its line is not cut.
_PROFILE_LIMITS = PROFILE_FLOOR_DB, 2
# What the axes show until there is something to draw.
_EMPTY_BAND_HZ = -1e6, 1e6
_EMPTY_DELAYS_S = -1e-7, 1e-7
_EMPTY_SNR_DB = 0, 30
FREQUENCY_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_DELAY_UNITS = {"ns": 1e-9, "\N{MICRO SIGN}s": 1e-6, "ms": 1e-3, "s": 1.0}


class BandChart:
    """Curves on one plot, whose horizontal axis takes the unit that suits its range."""

    def __init__(self, plot: Any, quantity: str, units: dict[str, float]) -> None:
        self.plot = plot
        self.curves: dict[Stroke, Curve] = {}
        """In the axes' units."""
        self.unit_size = 1.0
        """Of the horizontal axis's unit, in hertz or seconds."""
        self._quantity = quantity
        self._units = units
        self._limits: tuple[Range, Range] = (0, 0), (0, 0)
        self._drawing = Drawing(plot, self._draw)
        plot.getAxis("left").setWidth(52)
        plot.getAxis("left").tick_pixels = 24
        plot.getAxis("bottom").tick_pixels = 38

    def show_curves(self, curves: dict[Stroke, Curve], across: Range, heights: Range) -> None:
        reach = max(map(abs, across))
        fitting = [name for name, size in self._units.items() if size <= reach]
        unit = fitting[-1] if fitting else next(iter(self._units))
        size = self._units[unit]
        self.unit_size = size
        if (across, heights) != self._limits:
            self._limits = across, heights
            self.plot.setRange(xRange=(across[0] / size, across[1] / size), yRange=heights, padding=0)
            self.plot.setLabel("bottom", f"{self._quantity} ({unit})")
        self.curves = {stroke: (x / size, np.maximum(y, heights[0])) for stroke, (x, y) in curves.items()}
        self._drawing.update()

    def _draw(self, painter: Any) -> None:
        draw_grid(painter, self.plot, *self.plot.viewRange())
        for stroke, (x, y) in self.curves.items():
            draw_bold(painter, pg.arrayToQPath(x, y), stroke)


class BandCard(Card):
    """Two plots in which each user has a colour, a few users at a time."""

    def __init__(self) -> None:
        super().__init__("Frequency response and delay profile")
        self.note = label(role="note", shrinks=True)
        self.pages = Pages("User", len(_COLOURS))
        self.keys = [Key(Stroke("", colour)) for colour in _COLOURS]
        self.heading.addWidget(Key(Stroke("Optimised", INK)))
        self.heading.addWidget(Key(Stroke("Random", INK, DOTTED)))
        for key in self.keys:
            self.legend.addWidget(key)
        self.legend.addWidget(self.note, 1)
        self.legend.addWidget(self.pages)
        # The labels at the ends of an axis stand out beyond it.
        self.canvas.ci.setContentsMargins(0, 8, 14, 0)
        self.canvas.ci.layout.setHorizontalSpacing(16)
        self.response = BandChart(self.add_plot(0, 0, "SNR (dB)", "Frequency"), "From the carrier", FREQUENCY_UNITS)
        self.profile = BandChart(self.add_plot(0, 1, "Power (dB)", "Delay"), "Delay", _DELAY_UNITS)
        for column, stretch in enumerate((3, 2)):
            self.canvas.ci.layout.setColumnStretchFactor(column, stretch)
        self._band: Band | None = None
        self._snr_limits: Range | None = None
        self._delay_limits: Range | None = None
        self.pages.activated.connect(self._fill_charts)
        self._fill_charts()

    def show_band(self, band: Band | None) -> None:
        if band is self._band:
            return
        self._band = band
        self.pages.set_total(band.optimised.shape[1] if band else 0)
        self._fill_charts()

    def _fill_charts(self) -> None:
        band = self._band
        users = self.pages.shown()
        for key in self.keys[len(users) :]:
            key.hide()
        if band is None:
            self.note.setText("No response yet")
            self.response.show_curves({}, _EMPTY_BAND_HZ, _EMPTY_SNR_DB)
            self.profile.show_curves({}, _EMPTY_DELAYS_S, _PROFILE_LIMITS)
            return
        heard: dict[int, Stroke] = {}
        silent = []
        for user, colour, key in zip(users, _COLOURS, self.keys, strict=False):
            is_heard = bool(band.optimised[:, user].any() or band.random[:, user].any())
            key.setVisible(is_heard)
            if is_heard:
                heard[user] = Stroke(f"User {user}", colour)
                key.set_stroke(heard[user])
            else:
                silent.append(str(user))
        self.note.setText(f"Silent: {', '.join(silent)}" if silent else "")
        self._show_responses(band, heard)
        self._show_profiles(band, heard)

    def _show_responses(self, band: Band, heard: dict[int, Stroke]) -> None:
        curves = {}
        # The random pattern's curves are drawn first, beneath the others.
        for snrs, dashes in ((band.random, DOTTED), (band.optimised, ())):
            for user, stroke in heard.items():
                curves[stroke._replace(dashes=dashes)] = response_curve(band.frequencies_hz, snrs[:, user])
        if curves:
            levels = np.concatenate([y for _, y in curves.values()])
            lowest = max(levels.min(), levels.max() - _DEEPEST_FADE_DB)
            self._snr_limits = steady_range(self._snr_limits, lowest, levels.max(), least=_LEAST_SNR_SPAN_DB)
        left = band.frequencies_hz.min()
        right = max(band.frequencies_hz.max(), left + _LEAST_BAND_HZ)
        self.response.show_curves(curves, (left, right), self._snr_limits or _EMPTY_SNR_DB)

    def _show_profiles(self, band: Band, heard: dict[int, Stroke]) -> None:
        profile_db = relative_profile_db(band.profile)
        occupied = occupied_delays(band.delays_s, profile_db[:, list(heard)])
        limits = steady_range(self._delay_limits, *occupied, least=_LEAST_DELAY_SPAN_S)
        self._delay_limits = limits
        curves = {stroke: profile_curve(band.delays_s, profile_db[:, user], limits) for user, stroke in heard.items()}
        self.profile.show_curves(curves, limits, _PROFILE_LIMITS)
