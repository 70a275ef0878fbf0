"""The dashboard as one widget, for a window of its own or a place in Companion's."""

import time
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from risce._errors import RisceError
from risce._files import atomic_write
from risce.display.controls import Control, Controls
from risce.display.feed import Feed
from risce.display.panels import Panels
from risce.display.qt import Qt, QtCore, QtWidgets
from risce.display.saving import save_data
from risce.display.status_bar import StatusBar
from risce.display.style import SHEET, label
from risce.display.wording import Condition, condition, link_size
from risce.reporting.reports import Report

# The share of one core for drawing. It is small, since drawing holds the interpreter's lock, which blocks need.
_SHARED_EFFORT = 0.08
# However cheap a redraw is, more of them would show the eye nothing new.
_FASTEST_SECONDS = 0.05
# However dear it is, the window must still look alive.
_SLOWEST_SECONDS = 1.0
# The newest redraw's share in their mean cost, so that one slow redraw does not stall the next.
_COST_WEIGHT = 0.3
# Advice is renewed for as long as it applies, so it can leave the banner soon.
_ADVICE_SECONDS = 2.0
# A notice comes only once, and must stay long enough to be read.
_NOTICE_SECONDS = 8.0
# Bursts come and go, and the plots must not jump each time that their line does.
_CORRECTIONS_SECONDS = 5.0
# The link's size is left out unless it has this much room to spare, since it would be cut off.
_SIZE_NOTE_SPARE_PIXELS = 12
# In a smaller window the plots could not be read. A wideband link has one more card, and so has a radio.
_LEAST_SIZE = 860, 560
_LEAST_CROWDED_SIZE = 920, 720


class Dashboard(QtWidgets.QFrame):
    """Draws what `feed` holds, as often as the share `effort` of one core allows.

    source: where the reports should come from, for the words under "No signal".
    settings: the names that `control(name, value)` can change.
    failure: returns what has stopped the flowgraph, if anything.
    """

    def __init__(
        self,
        feed: Feed,
        source: str = "the receiver",
        settings: Collection[str] = (),
        control: Control = lambda name, value: None,
        failure: Callable[[], Exception | None] = lambda: None,
        effort: float = _SHARED_EFFORT,
    ) -> None:
        super().__init__(objectName="dashboard", styleSheet=SHEET, focusPolicy=Qt.StrongFocus)
        self._feed = feed
        self._source = source
        self._failure = failure
        self._effort = effort
        self._can_pause = "paused" in settings
        self._snapshot = feed.snapshot()
        self._notice = ""
        self._notice_until = 0.0
        self._corrections_until = 0.0
        self._cost = 0.0
        self._farewell = ""
        self.controls = Controls(settings, control)
        self.status_bar = StatusBar()
        self._panels = Panels()
        self.errors = self._panels.errors
        self.rates = self._panels.rates
        self.one_user = self._panels.one_user
        self.band = self._panels.band
        self.levels = self._panels.levels
        self.phases = self._panels.phases
        self.strength = self._panels.strength
        self.constellations = self._panels.constellations
        self.size_note = label(role="note", shrinks=True)
        self.corrections = label(role="note", shrinks=True)
        self.banner = label(role="banner")
        self.pause = QtWidgets.QPushButton("Pause", checkable=True, toggled=self._set_paused)
        self.save_button = QtWidgets.QPushButton("Save\N{HORIZONTAL ELLIPSIS}", clicked=self._ask_for_file)
        self._dialog: Any = None
        self._lay_out()
        self._timer = QtCore.QTimer(self, singleShot=True, timeout=self._tick)
        self._timer.start(0)
        self.refresh()

    def sizeHint(self) -> Any:
        return QtCore.QSize(1280, 800)

    def refresh(self) -> None:
        paused = self.pause.isChecked()
        latest = self._feed.snapshot()
        if self._farewell:
            state = Condition.FINISHED
            advice = self._farewell
        elif paused:
            state = Condition.PAUSED
            advice = ""
        else:
            self._snapshot = latest
            state, advice = condition(latest, self._source)
        if failure := self._failure():
            state = Condition.FAILED
            advice = str(failure)
        if latest.status:
            self.controls.show_status(latest.status)
        self._draw_panels()
        self.status_bar.show_snapshot(self._snapshot, state)
        self._show_corrections(state)
        self._show_messages(state, advice)

    def finish(self, status: Report, farewell: str) -> None:
        """Hold the last picture of a run that is over, with its last `status`. Only Save still works."""
        self._feed.add(status)
        self._snapshot = replace(self._feed.snapshot(), is_silent=False)
        self._farewell = farewell
        self._notify(farewell)
        self.controls.setEnabled(False)
        self.pause.setEnabled(False)
        self.refresh()

    def save(self, path: Path) -> None:
        """Save a picture or the data, by the end of the name, and say in the banner how it went."""
        try:
            if path.suffix.lower() == ".png":
                with atomic_write(path, force=True) as temporary:
                    if not self.grab().save(str(temporary), "PNG"):
                        raise RisceError(f"cannot write {path}; check that the disk has room")
            elif path.suffix.lower() in (".npz", ".csv"):
                save_data(self._snapshot, path)
            else:
                raise RisceError(f"cannot save {path.name}; end the name with .png, .npz or .csv")
            self._notify(f"saved {path}")
        except RisceError as error:
            self._notify(str(error))
        except OSError as error:
            self._notify(f"cannot write {path}: {error.strerror}")

    def _lay_out(self) -> None:
        self.size_note.setAlignment(Qt.AlignRight | Qt.AlignVCenter)
        self.banner.setWordWrap(True)
        self.corrections.setWordWrap(True)
        top = QtWidgets.QHBoxLayout()
        top.addWidget(self.controls)
        top.addWidget(self.size_note, 1)
        top.addWidget(self.pause)
        top.addWidget(self.save_button)
        self.alert = label(role="alert")
        self.alert.setFixedWidth(560)
        self.alert.setAlignment(Qt.AlignCenter)
        self.alert.setWordWrap(True)
        stack = QtWidgets.QGridLayout()
        stack.addWidget(self._panels, 0, 0)
        stack.addWidget(self.alert, 0, 0, Qt.AlignCenter)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(10, 8, 10, 6)
        column.addLayout(top)
        column.addLayout(stack, 1)
        column.addWidget(self.corrections)
        column.addWidget(self.banner)
        column.addWidget(self.status_bar)

    def _tick(self) -> None:
        if self.isVisible() and not self.window().isMinimized():
            started = time.thread_time()
            self.refresh()
            # Paint now, so that it counts: once for the scenes to find what changed, and once for the widgets.
            for _ in range(2):
                QtCore.QCoreApplication.sendPostedEvents()
            spent = time.thread_time() - started
            self._cost += _COST_WEIGHT * (spent - self._cost)
        seconds = min(max(self._cost / self._effort, _FASTEST_SECONDS), _SLOWEST_SECONDS)
        self._timer.start(round(1000 * seconds))

    def _draw_panels(self) -> None:
        snapshot = self._snapshot
        size = link_size(snapshot)
        size_pixels = self.size_note.fontMetrics().horizontalAdvance(size)
        fits = size_pixels + _SIZE_NOTE_SPARE_PIXELS < self.size_note.width()
        self.size_note.setText(f"{size}   " if fits else "")
        is_crowded = snapshot.is_wideband or snapshot.levels is not None
        self.setMinimumSize(*(_LEAST_CROWDED_SIZE if is_crowded else _LEAST_SIZE))
        self._panels.show_snapshot(snapshot)

    def _show_corrections(self, state: Condition) -> None:
        status = self._snapshot.status
        found = status.corrections if status and state not in (Condition.NO_SIGNAL, Condition.FAILED) else ()
        if found:
            self.corrections.setText(f"Corrected: {'; '.join(found)}")
            self._corrections_until = time.monotonic() + _CORRECTIONS_SECONDS
        self.corrections.setVisible(time.monotonic() < self._corrections_until)

    def _show_messages(self, state: Condition, advice: str) -> None:
        # A lone dropped frame is no reason to cover any curve, so only silence and failure get the alert.
        hears_nothing = self._snapshot.is_silent or not self._snapshot.status
        is_dire = state is Condition.FAILED or (state is Condition.NO_SIGNAL and hears_nothing)
        self.alert.setVisible(is_dire)
        self.alert.setText(f"{state.value.upper()}\n\n{_sentence(advice)}" if is_dire else "")
        now = time.monotonic()
        if error := self.controls.take_error():
            self._notify(error)
        elif now > self._notice_until - _ADVICE_SECONDS:
            if "method" in self.controls.changing():
                self._notify("preparing the estimator", _ADVICE_SECONDS / 4)
            elif advice and not is_dire:
                self._notify(advice, _ADVICE_SECONDS)
            elif (status := self._snapshot.status) and status.warnings and not is_dire:
                self._notify(". ".join(map(_sentence, status.warnings)), _ADVICE_SECONDS)
        self.banner.setText(_sentence(self._notice))
        self.banner.setVisible(now < self._notice_until)

    def _notify(self, text: str, seconds: float = _NOTICE_SECONDS) -> None:
        self._notice = text
        self._notice_until = time.monotonic() + seconds

    def _set_paused(self, paused: bool) -> None:
        self.pause.setText("Resume" if paused else "Pause")
        if self._can_pause:
            self.controls.request("paused", paused)
        self.refresh()

    def _ask_for_file(self) -> None:
        if not self._dialog:
            dialog = QtWidgets.QFileDialog(self.window(), "Save a picture or the data")
            self._dialog = dialog
            dialog.setAcceptMode(QtWidgets.QFileDialog.AcceptSave)
            dialog.setNameFilters(["Picture (*.png)", "History and arrays (*.npz)", "History as a table (*.csv)"])
            # The dialog adds the suffix itself, so that its question about replacing a file is about the right one.
            dialog.setDefaultSuffix("png")
            dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(chosen[-4:-1]))
            dialog.fileSelected.connect(lambda name: self.save(Path(name)))
        self._dialog.selectFile(time.strftime("risce-%Y%m%d-%H%M%S"))
        self._dialog.open()


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
