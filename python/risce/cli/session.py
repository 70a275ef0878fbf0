"""Seeing a live flowgraph through to its end: signals, JSON lines and the terminal's status."""

from __future__ import annotations

import json
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

import typer
from rich.live import Live
from rich.text import Text

from risce.cli.options import console
from risce.cli.terminal import status_line
from risce.reporting.reports import Report

if TYPE_CHECKING:
    from risce.display.window import Window
    from risce.flowgraphs.base import Flowgraph

# This is how soon JSON lines leave, and how soon the flowgraph's end is noticed.
_POLL_SECONDS = 0.02
# A terminal redraws its one line, so it can have news often.
_TERMINAL_SECONDS = 0.2
# A log keeps every line, so it gets few.
_LOG_SECONDS = 5.0
# Beyond this many, a slow reader holds up the receiver instead of filling the memory.
_QUEUED_LINES = 1024
_FAREWELL = "The run is over. Close the window, or press Ctrl-C in the terminal."


@contextmanager
def until_interrupted() -> Iterator[None]:
    """End the `with` block quietly on Ctrl-C or SIGTERM. Later ones are ignored, so that the clean-up finishes."""

    def interrupt(number: int, frame: Any) -> None:
        ignore_all()
        raise KeyboardInterrupt

    def ignore_all() -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    with suppress(KeyboardInterrupt):
        try:
            yield
        finally:
            ignore_all()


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
    progress: Callable[[], str] = str,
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
    terminal = console(stderr=True)
    interval = _TERMINAL_SECONDS if terminal.is_terminal else _LOG_SECONDS
    due = time.monotonic() + interval
    # JSON lines on the same terminal would tear a line that is redrawn in place.
    quiet = json_lines and sys.stdout.isatty()
    live = Live(console=terminal, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False)

    def poll() -> bool:
        nonlocal due
        lines.flush()
        if time.monotonic() > due and not quiet:
            due = time.monotonic() + interval
            line = Text(f"{progress()}  {status_line(flowgraph.reporter.status(), latest)}".lstrip())
            if terminal.is_terminal:
                live.update(line, refresh=True)
            else:
                terminal.print(line, soft_wrap=True)
        return has_work() and flowgraph.poll()

    status_display = live if terminal.is_terminal and not quiet else nullcontext()
    wait = show or _wait
    with flowgraph.running():
        try:
            with until_interrupted(), status_display:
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
