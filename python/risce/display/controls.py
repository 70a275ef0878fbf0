"""The widgets that change a running link."""

import queue
import threading
from collections.abc import Callable, Collection
from typing import Any

from risce._errors import RisceError
from risce.display.fields import Status
from risce.display.qt import QtWidgets
from risce.display.style import label
from risce.settings.estimators import METHODS
from risce.settings.receiver import OBJECTIVES, PRECODERS

Control = Callable[[str, Any], None]
_CHOICES = {
    "method": ("Estimator", {name: method.label for name, method in METHODS.items()}),
    "precoder": ("Precoder", {name: name.upper() for name in PRECODERS}),
    "objective": ("Objective", {name: name.capitalize() for name in OBJECTIVES}),
}


class Controls(QtWidgets.QWidget):
    """A change can take seconds, so each setting is changed in a thread of its own, where the newest value wins."""

    def __init__(self, names: Collection[str], control: Control) -> None:
        super().__init__()
        self.inputs: dict[str, Any] = {}
        self._control = control
        self._waiting: dict[str, Any] = {}
        self._workers: dict[str, threading.Thread] = {}
        self._lock = threading.Lock()
        self._errors: queue.SimpleQueue[str] = queue.SimpleQueue()
        # The first status after each setting's change, which may have been made before it. None until it comes.
        self._stale: dict[str, Status | None] = {}
        self._row = QtWidgets.QHBoxLayout(self)
        self._row.setContentsMargins(4, 0, 0, 0)
        if "snr_db" in names:
            box = QtWidgets.QDoubleSpinBox(suffix=" dB", decimals=1, minimum=-100, maximum=150, keyboardTracking=False)
            box.valueChanged.connect(lambda value: self.request("snr_db", value))
            self._add("snr_db", "SNR", box)
        for name, (title, labels) in _CHOICES.items():
            if name in names:
                self._add(name, title, self._choice(name, labels))

    def request(self, name: str, value: Any) -> None:
        with self._lock:
            self._waiting[name] = value
            if name not in self._workers:
                self._workers[name] = threading.Thread(target=self._apply, args=(name,), name=f"risce set {name}")
                self._workers[name].start()

    def changing(self) -> list[str]:
        with self._lock:
            return list(self._workers)

    def take_error(self) -> str | None:
        return None if self._errors.empty() else self._errors.get()

    def show_status(self, status: Status) -> None:
        """Show the values in force, which a refused change or the control socket may have made differ."""
        changing = self.changing()
        for name, widget in self.inputs.items():
            value = getattr(status, "simulated_snr_db" if name == "snr_db" else name)
            widget.setEnabled(True)
            is_stale = self._is_stale(name, status)
            if value is None or name in changing or is_stale:
                continue
            if name == "snr_db":
                _show_number(widget, value)
            else:
                _show_choice(widget, value)

    def _is_stale(self, name: str, status: Status) -> bool:
        with self._lock:
            if name not in self._stale:
                return False
            if self._stale[name] is None:
                self._stale[name] = status
            return self._stale[name] is status

    def _choice(self, name: str, labels: dict[str, str]) -> Any:
        box = QtWidgets.QComboBox()
        for option, text in labels.items():
            box.addItem(text, option)
        box.activated.connect(lambda index: self.request(name, box.itemData(index)))
        return box

    def _add(self, name: str, title: str, widget: Any) -> None:
        self.inputs[name] = widget
        widget.setAccessibleName(title)
        widget.setEnabled(False)  # Until a status gives its value.
        self._row.addWidget(label(title, "note"))
        self._row.addWidget(widget)
        self._row.addSpacing(6)

    def _apply(self, name: str) -> None:
        while True:
            with self._lock:
                if name not in self._waiting:
                    self._stale[name] = None
                    del self._workers[name]
                    return
                value = self._waiting.pop(name)
            try:
                self._control(name, value)
            except Exception as error:
                cause = str(error) if isinstance(error, RisceError) else f"{type(error).__name__}: {error}"
                self._errors.put(f"cannot set {name} to {value}: {cause}")


def _show_number(box: Any, value: float) -> None:
    is_being_typed = box.hasFocus() and box.lineEdit().isModified()
    if value != box.value() and not is_being_typed:
        box.blockSignals(True)
        box.setValue(value)
        box.blockSignals(False)


def _show_choice(box: Any, value: str) -> None:
    is_open = box.view().isVisible()
    if not is_open:
        box.setCurrentIndex(box.findData(value))
