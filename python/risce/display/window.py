"""Running the dashboard in a window of its own.

PyQt aborts the process when an exception leaves a slot or a paint method, and Python runs a signal's handler wherever
it happens to be. So both are held here, and raised once Qt's loop has ended.
"""

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from typing import Any

from risce.display.qt import QtCore, QtWidgets
from risce.display.widget import Dashboard
from risce.reporting.reports import Report

# A held signal waits for the next poll, so this is how soon Ctrl-C acts.
_POLL_MILLISECONDS = 40


@cache  # It must outlive every widget.
def application() -> Any:
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(["gr-risce"])


def open_window(title: str, *arguments: Any, **options: Any) -> "Window":
    """A window for `Dashboard(*arguments, **options)`. It appears once it is called."""
    application()
    return Window(title, partial(Dashboard, *arguments, **options))


def make_room(dashboard: Dashboard) -> None:
    """Enlarge the window around `dashboard` if it is too small. Companion's opens small, with scroll bars."""
    window = dashboard.window()
    if dashboard.visibleRegion().boundingRect().size() == dashboard.size():
        return
    screen = window.screen().availableGeometry()
    decoration = window.frameGeometry().size() - window.size()
    around = window.size() - dashboard.visibleRegion().boundingRect().size()
    wanted = window.size().expandedTo(dashboard.sizeHint() + around)
    window.resize(wanted.boundedTo(screen.size() - decoration))
    frame = QtCore.QRect(window.pos(), window.size() + decoration)
    if not screen.contains(frame):
        frame.moveCenter(screen.center())
        window.move(frame.topLeft())


class Window:
    """Qt's event loop around one dashboard, which holds exceptions and signals back until they are safe."""

    def __init__(self, title: str, make_dashboard: Callable[[], Dashboard]) -> None:
        self._title = title
        self._make_dashboard = make_dashboard
        self._errors: list[BaseException] = []
        self._held_signals: list[Callable[[], Any]] = []
        self._is_polling = False
        # Kept after it closes, or else a block's thread might be the one to collect it.
        self._dashboard: Any = None
        self.stays = False
        """Whether it stays open once `poll` has returned False, so that `linger` can follow."""

    @property
    def is_open(self) -> bool:
        return self._dashboard is not None and self._dashboard.isVisible()

    def linger(self, status: Report, farewell: str) -> None:
        """Show the end of the run until the window is closed or a signal comes."""
        self._run(lambda: self._dashboard.finish(status, farewell), lambda: True)

    def __call__(self, poll: Callable[[], bool]) -> None:
        """Show the dashboard until the window is closed or `poll` returns False."""
        self._run(self._open, poll)

    def _run(self, prepare: Callable[[], None], poll: Callable[[], bool]) -> None:
        """`prepare` draws too, and Qt would swallow what a signal raises there, so it also runs under the hold."""
        timer = QtCore.QTimer(interval=_POLL_MILLISECONDS, timeout=lambda: self._poll(poll))
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    signal_hook = partial(self._on_signal, handler)
                    stack.callback(self._restore, number, handler, signal_hook)
                    signal.signal(number, signal_hook)
            stack.callback(setattr, sys, "excepthook", sys.excepthook)
            sys.excepthook = lambda kind, error, trace: self._end(error)
            prepare()
            stack.callback(self._close_unless_it_stays)
            stack.callback(timer.stop)
            timer.start()
            application().exec()
        if self._errors:
            raise self._errors[0]
        self._release_signals()

    def _open(self) -> None:
        if self.is_open:
            return
        window = self._make_dashboard()
        self._dashboard = window
        window.setWindowTitle(self._title)
        window.resize(window.sizeHint().boundedTo(application().primaryScreen().availableSize()))
        window.setFocus()
        window.show()

    def _close_unless_it_stays(self) -> None:
        if self._errors or self._held_signals or not self.stays:
            self._dashboard.close()

    def _poll(self, poll: Callable[[], bool]) -> None:
        try:
            try:
                # `poll` may be stuck on a full pipe, so there a signal takes effect at once.
                self._is_polling = True
                self._release_signals()
                if self._errors or not poll():
                    application().exit()
            finally:
                self._is_polling = False
        except BaseException as error:
            self._end(error)

    def _end(self, error: BaseException) -> None:
        self._errors.append(error)
        application().exit()

    def _on_signal(self, handler: Callable[..., Any], number: int, frame: Any) -> None:
        self._held_signals.append(partial(handler, number, frame))
        if self._is_polling:
            self._release_signals()

    def _release_signals(self) -> None:
        while self._held_signals:
            self._held_signals.pop()()

    @staticmethod
    def _restore(number: int, handler: Any, hook: Any) -> None:
        # The handler may have put another in its place, such as one that ignores a second Ctrl-C.
        if signal.getsignal(number) is hook:
            signal.signal(number, handler)
