"""Seeing a live flowgraph through to its end, with its JSON lines and the terminal's status."""

from __future__ import annotations

import json
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

import typer

from risce.cli.live_line import live_line
from risce.cli.options import console
from risce.cli.signals import until_interrupted
from risce.cli.terminal import status_line
from risce.reporting.reports import Report

if TYPE_CHECKING:
    from risce.display.window import Window
    from risce.flowgraphs.base import Flowgraph

# This is how soon JSON lines leave, and how soon the flowgraph's end is noticed.
_POLL_SECONDS = 0.02
# A log keeps every line, so it gets few.
_LOG_SECONDS = 5.0
# Beyond this many, a slow reader holds up the receiver instead of filling the memory.
_QUEUED_LINES = 1024
_FAREWELL = "The run is over. Close the window, or press Ctrl-C in the terminal."


class JsonLines:
    """Prints in the main thread, where a signal can interrupt a write to a full pipe."""

    def __init__(self) -> None:
        self._lines: queue.Queue[dict[str, Any]] = queue.Queue(_QUEUED_LINES)
        self._closed = threading.Event()

    def add(self, report: Report) -> None:
        while not self._closed.is_set():
            with suppress(queue.Full):
                self._lines.put(report.fields, timeout=_POLL_SECONDS)
                return

    def flush(self) -> None:
        if lines := [json.dumps(self._lines.get()) + "\n" for _ in range(self._lines.qsize())]:
            sys.stdout.write("".join(lines))
            sys.stdout.flush()

    def close(self) -> None:
        self._closed.set()


def run_session(
    flowgraph: Flowgraph,
    json_lines: bool,
    show: Callable[[Callable[[], bool]], None] | None = None,
    progress: Callable[[], str] = lambda: "",
    has_work: Callable[[], bool] = lambda: True,
) -> None:
    """Run until the flowgraph ends or is interrupted. `show` takes over the waiting, and polls its argument.

    progress: gives the first words of the status line.
    has_work: is polled too, and ends the run with False.
    """
    lines = JsonLines()
    latest: dict[str, Any] = {}
    flowgraph.reporter.subscribe(lambda report: latest.update(report.fields), ["metrics"])
    if json_lines:
        # Users who receive have no frames, and their status has the goodput.
        only_receives_data = flowgraph.modem_receivers and not flowgraph.antennas
        flowgraph.reporter.subscribe(lines.add, ["status" if only_receives_data else "metrics"])

    def status_text() -> str:
        return f"{progress()}  {status_line(flowgraph.reporter.status(), latest)}".lstrip()

    def poll() -> bool:
        lines.flush()
        refresh_status()
        return has_work() and flowgraph.poll()

    status: AbstractContextManager[Callable[[], None]]
    if json_lines and sys.stdout.isatty():
        status = nullcontext(lambda: None)  # The JSON lines would tear a line that is redrawn in place.
    else:
        status = live_line(console(stderr=True), status_text, _LOG_SECONDS, stays=False)
    wait = show or _wait
    with flowgraph.running():
        try:
            with until_interrupted(), status as refresh_status:
                wait(poll)
                lines.flush()
        except BrokenPipeError:
            # The reader has all it wants. Python would complain when it flushes the pipe on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit from None
        finally:
            lines.close()


def keep_window_open(flowgraph: Flowgraph, window: Window | None) -> None:
    """After a run and its summary, wait for the person for whom the window has stayed open, if there is one."""
    if window and window.is_open:
        with until_interrupted():
            console(stderr=True).print(_FAREWELL, soft_wrap=True)
            window.linger(Report("status", flowgraph.reporter.status()), _FAREWELL)


def _wait(poll: Callable[[], bool]) -> None:
    while poll():
        time.sleep(_POLL_SECONDS)
