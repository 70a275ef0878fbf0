"""What a generated script lacks: files that are found from any folder, short errors, and an end."""

import atexit
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gnuradio import gr
from risce._errors import RisceError
from risce.blocks.base import is_in_use
from risce.blocks.failures import exit_at_once, first_failure
from risce.blocks.link_monitor import link_monitor
from risce.blocks.stepped import stepped_sync
from risce.blocks.wrappers import receiver
from risce.blocks.zmq_source import zmq_source
from risce.companion.links import build_link, locate
from risce.link import Link
from risce.radios.testbed import all_rigs

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 3.0
_supervised: list["_Supervisor"] = []


def link_in_script(
    top: Any, script: str, flowgraph: str, file: str | None, keys: Mapping[str, Any], changes: Any
) -> Link:
    """The Link block's value. If `top` is the whole program, also see it through to its end."""
    if isinstance(top, gr.top_block) and type(top).__module__ == "__main__" and not _supervised:
        _shorten_errors()
        _supervised.append(_Supervisor(top))
    return build_link(_folder(script, flowgraph), file, keys, changes)


def file_in_script(script: str, flowgraph: str, name: str) -> Path:
    return locate(_folder(script, flowgraph), name)


def _folder(script: str, flowgraph: str) -> Path:
    """The flowgraph's folder, unless the script has moved with a copy of it, or to where it does not exist."""
    beside = Path(script).absolute().parent
    original = Path(flowgraph)
    return beside if (beside / original.name).is_file() or not original.is_file() else original.parent


def _shorten_errors() -> None:
    usual = sys.excepthook

    def report(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        if isinstance(error, RisceError):
            print(f"gr-risce: {error}", file=sys.stderr)
        else:
            usual(kind, error, traceback)

    sys.excepthook = report


class _Supervisor:
    """Ends the script after an error or the last frame. A radio, a socket or a window would otherwise go on."""

    def __init__(self, top: Any) -> None:
        self._top = top
        self._monitors: list[link_monitor] = []
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="risce supervisor", daemon=True)
        self._thread.start()
        atexit.register(self._give_verdict)

    def _watch(self) -> None:
        while not (first_failure() or any(map(_is_complete, self._monitors))):
            if self._leaving.wait(_POLL_SECONDS):
                return
            self._find_monitors()
            for monitor in self._monitors:
                monitor.reporter.tick()
        if hasattr(type(self._top), "closeEvent"):
            from PyQt5.QtCore import QMetaObject, Qt

            QMetaObject.invokeMethod(self._top, "close", Qt.QueuedConnection)
        else:
            self._top.stop()
        # The script may be waiting for Enter.
        if not self._leaving.wait(_GRACE_SECONDS) and (failure := first_failure()):
            exit_at_once(str(failure))

    def _find_monitors(self) -> None:
        members = list(vars(self._top).values())
        for block in members:
            monitor = block.monitor if isinstance(block, receiver) else block
            # Once it runs, the script has built every block.
            if isinstance(monitor, link_monitor) and monitor not in self._monitors and monitor.detail() is not None:
                self._monitors.append(monitor)
                sources = [one for one in members if isinstance(one, (zmq_source, stepped_sync))]
                monitor.reporter.status_sources += [source.status for source in (*sources, *all_rigs())]

    def _give_verdict(self) -> None:
        self._leaving.set()
        self._thread.join()
        self._find_monitors()
        for monitor in () if first_failure() else self._monitors:
            totals = monitor.reporter.totals
            if totals.frames and (reason := totals.failure()):
                exit_at_once(f"no good frame: {reason}")


def _is_complete(monitor: link_monitor) -> bool:
    """Whether it has reached its limit and sent its last results."""
    return 0 < monitor.frames <= monitor.reporter.totals.frames and not is_in_use(monitor)
