"""The line under the plots."""

from typing import Any

from risce.display.feed import Snapshot
from risce.display.qt import Qt, QtWidgets
from risce.display.style import ALARM, BLUE, INK, MUTED, ORANGE, label
from risce.display.wording import Condition, figures

_BACKGROUNDS = {
    Condition.LOCKED: "#007a59",
    Condition.UNRELIABLE: ORANGE,
    Condition.SWEEPING: BLUE,
    Condition.PAUSED: MUTED,
    Condition.FINISHED: MUTED,
}
# In any other condition the latest measurements are old, and are left out.
_CURRENT = Condition.LOCKED, Condition.UNRELIABLE, Condition.PAUSED, Condition.FINISHED


class StatusBar(QtWidgets.QWidget):
    """A badge for the link's condition, its latest figures, and a stepped surface's progress."""

    def __init__(self) -> None:
        super().__init__()
        self.badge = label()
        self.figures = label(shrinks=True)
        self.badge.setAlignment(Qt.AlignCenter)
        self.badge.setFixedSize(96, 24)
        self.sweep = QtWidgets.QProgressBar(format="Sweep %p %", visible=False)
        self.sweep.setFixedSize(140, 22)
        self._parts: list[str] = []
        self.setFixedHeight(30)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(12)
        row.addWidget(self.badge)
        row.addWidget(self.figures, 1)
        row.addWidget(self.sweep)

    def show_snapshot(self, snapshot: Snapshot, condition: Condition) -> None:
        if condition.value != self.badge.text():
            background = _BACKGROUNDS.get(condition, ALARM)
            ink = INK if background == ORANGE else "white"
            self.badge.setStyleSheet(f"background: {background}; color: {ink}; border-radius: 12px; font-weight: bold")
            self.badge.setText(condition.value)
        sweep = snapshot.status.sweep if snapshot.status and not snapshot.is_silent else None
        self.sweep.setVisible(sweep is not None)
        self.sweep.setValue(round(100 * (sweep or 0)))
        self._parts = figures(snapshot, condition in _CURRENT)
        self._write()

    def resizeEvent(self, event: Any) -> None:
        self._write()

    def _write(self) -> None:
        """On two lines where one is too short."""
        gap = "   \N{MIDDLE DOT}   "
        text = gap.join(self._parts)
        half = (len(self._parts) + 1) // 2
        if self.figures.fontMetrics().horizontalAdvance(text) > self.figures.width():
            text = f"{gap.join(self._parts[:half])}\n{gap.join(self._parts[half:])}"
        self.figures.setText(text)
