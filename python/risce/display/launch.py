"""The dashboard of a running flowgraph. This file loads Qt only once it has found a screen."""

from __future__ import annotations

from typing import TYPE_CHECKING

from risce.display.feed import SHOWN_TOPICS, Feed
from risce.display.screen import has_screen, person_is_waiting

if TYPE_CHECKING:
    from risce.display.window import Window
    from risce.flowgraphs.base import Flowgraph


def dashboard_for(flowgraph: Flowgraph) -> Window | None:
    """A window that follows the flowgraph's reports and changes its settings; None without a screen."""
    if not has_screen():
        return None
    from risce.display.window import open_window

    feed = Feed()
    flowgraph.reporter.subscribe(feed.add, SHOWN_TOPICS)
    window = open_window("gr-risce", feed, settings=flowgraph.controls, control=flowgraph.control)
    window.stays = flowgraph.frames > 0 and person_is_waiting()
    return window
