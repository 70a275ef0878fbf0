"""All that gr-risce does because of how the Qt Companion of GNU Radio 3.10.12 opens a flowgraph."""

import inspect
import sys
from typing import Any

_PORT_MODULE = "gnuradio.grc.gui_qt.components.canvas.port"


def file_being_opened() -> str:
    """The editor connects a flowgraph's ports before it notes the file's name, which only its caller then has.

    Without that name the link file is not found, and connections to the ports that it adds would be dropped.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name != "open_triggered":
        frame = frame.f_back
    return str(frame.f_locals.get("filename") or "") if frame else ""


def let_port_counts_follow_a_variable() -> None:
    """Such ports are connected before they are put on their block, and the editor aborts as it redraws their wires.

    It redraws them again once they are on the block, so the early call can be left out. Other editors are not touched.
    """
    port_class: Any = getattr(sys.modules.get(_PORT_MODULE), "GUIPort", None)
    redraw = getattr(port_class, "update_connections", None)
    if redraw is None or redraw.__module__ == __name__:
        return

    def redraw_if_on_a_block(port: Any) -> None:
        if port.parentItem() is not None:
            redraw(port)

    port_class.update_connections = redraw_if_on_a_block
