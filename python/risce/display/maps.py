"""The panels that show the surface, element by element."""

from math import ceil

import numpy as np

from risce._arrays import TINY, Array, decibels, power
from risce.display.feed import Snapshot
from risce.display.qt import QtCore, pg
from risce.display.series import Range, steady_range
from risce.display.style import Card, label, tick_text

_LEVELS = 256
# One dead element would otherwise stretch the scale until all others had the same colour.
_WEAKEST_DB = -30
# The scale spans at least this much, or else it would magnify the noise on an even surface.
_LEAST_SPAN_DB = 4
# Beyond this ratio of its sides, square elements would leave a surface too thin to read.
_SQUARE_UP_TO = 4
_LEFT_AXIS_PIXELS = 44
_BOTTOM_AXIS_PIXELS = 38
_BAR_PIXELS = 50
# The bar needs some width, even under a tall surface.
_LEAST_WIDTH_PIXELS = 110
# Up to three bits, each state gets a patch of colour. More patches could not be told apart.
_MOST_PATCHES = 8
# More of their labels would run into each other.
_MOST_PATCH_LABELS = 4
_PHASE_LIMITS = -180, 180


class _MapCard(Card):
    """A picture of the surface with a colour for each element, above the bar that explains the colours."""

    def __init__(self, title: str, quantity: str, colours: Array) -> None:
        super().__init__(title)
        self.note = label(role="note", shrinks=True)
        self.legend.addWidget(self.note)
        self._colours = colours
        self._shape = (0, 0)
        self._limits: Range | None = None
        self._plot = self.add_plot(0, 0, "Row", "Column")
        self._bar = self.add_plot(1, 0, None, quantity)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.scale = pg.ImageItem(colours[None], axisOrder="row-major")
        self._plot.addItem(self.image)
        self._plot.invertY()
        self._plot.getAxis("left").setWidth(_LEFT_AXIS_PIXELS)
        self._plot.getAxis("bottom").setHeight(_BOTTOM_AXIS_PIXELS)
        for side in ("left", "bottom"):
            self._plot.getAxis(side).least_step = 1
        self._plot.getAxis("bottom").tick_pixels = 32
        self._bar.addItem(self.scale)
        self._bar.setFixedHeight(_BAR_PIXELS)
        self._bar.getAxis("bottom").setHeight(_BOTTOM_AXIS_PIXELS)
        self._bar.layout.setContentsMargins(_LEFT_AXIS_PIXELS + 1, 1, 1, 1)
        self.canvas.ci.layout.setVerticalSpacing(4)
        self.canvas.sigDeviceRangeChanged.connect(self._fit)
        self._set_shape((8, 8))

    def _show(self, values: Array | None, limits: Range) -> None:
        """Elements that are NaN stay blank."""
        if limits != self._limits:
            self._set_limits(limits)
        if values is None:
            self.image.clear()
            return
        self.image.setImage(self._coloured(values, limits), levels=None, autoLevels=False)
        self._set_shape(values.shape)

    def _coloured(self, values: Array, limits: Range) -> Array:
        levels = np.nan_to_num(np.interp(values, limits, (0, _LEVELS - 1)))
        colours = self._colours[levels.round().astype(int)]
        colours[~np.isfinite(values)] = 0  # Transparent.
        return colours

    def _set_limits(self, limits: Range) -> None:
        self._limits = limits
        low, high = limits
        marks = (low, (low + high) / 2, high)
        self._set_bar(self._colours, limits, {mark: tick_text(mark) for mark in marks})

    def _set_bar(self, colours: Array, ends: Range, labels: dict[float, str]) -> None:
        left, right = ends
        self.scale.setImage(colours[None], levels=None, autoLevels=False)
        self.scale.setRect(QtCore.QRectF(left, 0, right - left, 1))
        self._bar.setRange(xRange=ends, yRange=(0, 1), padding=0)
        self._bar.getAxis("bottom").setTicks([list(labels.items())])

    def _set_shape(self, shape: tuple[int, ...]) -> None:
        if shape != self._shape:
            rows, columns = shape
            self._shape = rows, columns
            self.image.setPos(-0.5, -0.5)
            self._plot.setRange(xRange=(-0.5, columns - 0.5), yRange=(-0.5, rows - 0.5), padding=0)
            self._fit()

    def _fit(self) -> None:
        """Keep the elements square with margins, so that the axes and the bar stay against the image."""
        rows, columns = self._shape
        ratio = min(max(columns / rows, 1 / _SQUARE_UP_TO), _SQUARE_UP_TO)
        room_across = max(self.canvas.width() - _LEFT_AXIS_PIXELS - 16, 1)
        room_down = max(self.canvas.height() - _BOTTOM_AXIS_PIXELS - _BAR_PIXELS - 14, 1)
        height = min(room_down, room_across / ratio)
        width = min(max(height * ratio, _LEAST_WIDTH_PIXELS), room_across)
        across = (room_across - width) / 2
        down = (room_down - height) / 2
        self.set_margins(across, down + 6, across + 14, down)


class PhaseCard(_MapCard):
    """Each element's phase in the newest pattern. One that reflects nothing is blank."""

    def __init__(self) -> None:
        # Cyclic, and made for the colour-blind.
        super().__init__("Surface phases", "Phase (degrees)", _colour_table("CET-CBC1"))
        self._shown: Array | None = np.empty(0)
        self._states: set[int] = set()
        """The phases that this run has used, in whole degrees from 0, until they are too many for patches."""

    def show_snapshot(self, snapshot: Snapshot) -> None:
        coefficients = snapshot.coefficients
        shown = self._shown
        if coefficients is None or shown is None or not np.array_equal(coefficients, shown):
            self._shown = coefficients
            phases = None if coefficients is None else np.where(coefficients, np.angle(coefficients, deg=True), np.nan)
            self._show(phases, _PHASE_LIMITS)
            self._note_states(phases, is_new_surface=np.shape(coefficients) != np.shape(shown))  # type: ignore[arg-type]
        kind = "Reference" if snapshot.is_reference else "Optimised"
        self.note.setText("No pattern yet" if coefficients is None else f"{kind} pattern")

    def _note_states(self, phases: Array | None, is_new_surface: bool) -> None:
        """No report lists a surface's states, so the bar learns them from the patterns."""
        states = set() if is_new_surface else set(self._states)
        if phases is not None and len(states) <= _MOST_PATCHES:
            degrees = phases[np.isfinite(phases)].round().astype(int) % 360
            states.update(degrees.tolist())
        if states == self._states:
            return
        self._states = states
        if 0 < len(states) <= _MOST_PATCHES:
            self._show_patches(np.array(sorted(states)))
        else:
            self._set_limits(_PHASE_LIMITS)

    def _show_patches(self, degrees: Array) -> None:
        signed = np.where(degrees > 180, degrees - 360, degrees)
        step = ceil(len(degrees) / _MOST_PATCH_LABELS)
        labels = {index + 0.5: tick_text(degrees[index]) for index in range(0, len(degrees), step)}
        self._set_bar(self._coloured(signed, _PHASE_LIMITS), (0, len(degrees)), labels)


class StrengthCard(_MapCard):
    """Each element's estimated power over all antennas and users, relative to the mean element's."""

    def __init__(self) -> None:
        super().__init__("Channel strength", "Power (dB)", _colour_table("viridis"))

    def show_snapshot(self, snapshot: Snapshot) -> None:
        cascade = snapshot.cascade
        shape = snapshot.status.surface_shape if snapshot.status else np.shape(snapshot.coefficients)  # type: ignore[arg-type]
        if cascade is None or not shape or len(cascade) != shape[0] * shape[1]:
            self._show(None, self._limits or (-10, 10))
            self.note.setText("No estimate yet")
            return
        strength = power(cascade).sum(axis=(1, 2))
        relative = strength / max(strength.mean(), TINY)
        relative_db = np.maximum(decibels(relative), _WEAKEST_DB).reshape(shape)
        limits = steady_range(self._limits, relative_db.min(), relative_db.max(), least=_LEAST_SPAN_DB)
        self._show(relative_db, limits)
        self.note.setText("Relative to mean" if snapshot.cascade_is_good else "Flagged: unreliable")


def _colour_table(name: str) -> Array:
    return pg.colormap.get(name).getLookupTable(nPts=_LEVELS, alpha=True)
