"""The Dashboard block."""

from typing import Any

from risce._errors import RisceError
from risce.blocks.base import Block
from risce.blocks.failures import first_failure, guarded
from risce.blocks.membership import outermost
from risce.blocks.pmts import from_pmt
from risce.display.feed import Feed


class dashboard(Block):
    """The live dashboard inside a Qt GUI flowgraph: `display` messages in, from a receiver or a link monitor."""

    def __init__(self) -> None:
        super().__init__("risce dashboard", None, None, None)
        self._feed = Feed()
        self._widget: Any = None
        self.add_input("display", self.on_display)

    def widget(self) -> Any:
        """The QWidget to put in a layout. Call this from the main thread; Qt is not loaded until then."""
        from risce.display.qt import QtCore, QtWidgets
        from risce.display.widget import Dashboard
        from risce.display.window import make_room

        if not QtWidgets.QApplication.instance():
            raise RisceError("the dashboard needs a QApplication; set the flowgraph's Generate Options to QT GUI")
        if self._widget is None:
            self._widget = Dashboard(self._feed, "the block's input", failure=lambda: first_failure(outermost(self)))
            # Only once Qt's loop runs is the widget in its window. A timer of its own ends with the widget.
            QtCore.QTimer(self._widget, singleShot=True, timeout=lambda: make_room(self._widget)).start(0)
        return self._widget

    @guarded
    def on_display(self, message: Any) -> None:
        try:
            parts = [part.tobytes() for part in from_pmt(message)]
        except (RisceError, TypeError, AttributeError):
            self._feed.skip("a message is not a report; connect the receiver's `display` port")
        else:
            self._feed.add_message(parts)
