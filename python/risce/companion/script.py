"""What a generated script lacks: files that are found from any folder, short errors, and an end."""

import atexit
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gnuradio import gr
from risce.blocks.failures import first_failure
from risce.blocks.link_monitor import link_monitor
from risce.blocks.membership import blocks_in
from risce.blocks.workarounds import exit_at_once, shorten_errors_in_this_script, watched_members
from risce.companion.links import build_link, locate
from risce.link import Link

# A script that has not ended this long after a failure is waiting for Enter.
_GRACE_SECONDS = 3.0


def link_in_script(
    top: Any, script: str, flowgraph: str, file: str | None, keys: Mapping[str, Any], changes: Any
) -> Link:
    """The Link block's value. If `top` is the whole program, also see it through to its end."""
    if isinstance(top, gr.top_block) and type(top).__module__ == "__main__":
        listeners = watched_members(top).on_end
        if not listeners:  # A flowgraph may have several Link blocks.
            shorten_errors_in_this_script()
            listeners.append(_Ending(top).begin)
    return build_link(_folder(script, flowgraph), file, keys, changes)


def file_in_script(script: str, flowgraph: str, name: str) -> Path:
    return locate(_folder(script, flowgraph), name)


def _folder(script: str, flowgraph: str) -> Path:
    """The flowgraph's folder, unless the script has moved with a copy of it, or to where it does not exist."""
    beside = Path(script).absolute().parent
    original = Path(flowgraph)
    return beside if (beside / original.name).is_file() or not original.is_file() else original.parent


class _Ending:
    """Ends the script after an error or the last frame. A radio, a socket or a window would otherwise go on."""

    def __init__(self, top: Any) -> None:
        self._top = top
        self._has_begun = False
        self._leaving = threading.Event()
        atexit.register(self._give_verdict)

    def begin(self) -> None:
        """This is called in a block's thread, which must not wait for the flowgraph."""
        if not self._has_begun:
            self._has_begun = True
            threading.Thread(target=self._end, name="risce script's end", daemon=True).start()

    def _end(self) -> None:
        if hasattr(type(self._top), "closeEvent"):
            from PyQt5.QtCore import QMetaObject, Qt

            QMetaObject.invokeMethod(self._top, "close", Qt.QueuedConnection)
        else:
            self._top.stop()
        if not self._leaving.wait(_GRACE_SECONDS) and (failure := first_failure(self._top)):
            exit_at_once(str(failure))

    def _give_verdict(self) -> None:
        self._leaving.set()
        if first_failure(self._top):
            return  # That is reported at exit in any program.
        for block in blocks_in(self._top):
            totals = block.reporter.totals if isinstance(block, link_monitor) else None
            if totals and totals.frames and (reason := totals.failure()):
                exit_at_once(f"no good frame: {reason}")
