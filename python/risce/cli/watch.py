"""gr-risce watch"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from risce.cli.options import console

if TYPE_CHECKING:
    import zmq

    from risce.display.feed import Feed, Snapshot

_READING_SECONDS = _NAP_SECONDS = 0.03
_TERMINAL_SECONDS = 0.2
_LOG_SECONDS = 2.0
# This process has no blocks to hold up, though it may share its computer with some.
_EFFORT = 0.25
_QUEUED_MESSAGES = 500


def command(
    endpoint: Annotated[str, typer.Argument(metavar="ENDPOINT", help="What `run --publish` was given.")],
) -> None:
    """Show the dashboard of a run in another process."""
    import zmq

    from risce._files import MAX_ARRAY_BYTES
    from risce._sockets import connect, parse_endpoint
    from risce.cli.session import until_interrupted
    from risce.display.feed import SHOWN_TOPICS, Feed
    from risce.display.screen import has_screen

    feed = Feed()
    endpoint = parse_endpoint(endpoint)
    with until_interrupted(), connect(zmq.SUB, endpoint, MAX_ARRAY_BYTES) as subscriber:
        subscriber.rcvhwm = _QUEUED_MESSAGES
        show = None
        topics = ["metrics", "status"]
        if has_screen():
            from risce.display.window import open_window

            show = open_window(f"gr-risce: {endpoint}", feed, endpoint, effort=_EFFORT)
            topics = list(SHOWN_TOPICS)
        for topic in topics:
            subscriber.subscribe(topic)
        if show:
            show(lambda: _read(subscriber, feed))
        else:
            _print_status(lambda: _read(subscriber, feed), feed, endpoint)


def _read(subscriber: zmq.Socket, feed: Feed) -> bool:
    """Take what has arrived, but not for so long that a flood freezes the display. More may always come."""
    deadline = time.monotonic() + _READING_SECONDS
    while time.monotonic() < deadline and subscriber.poll(0):
        feed.add_message(subscriber.recv_multipart())
    return True


def _print_status(poll: Callable[[], bool], feed: Feed, endpoint: str) -> None:
    from rich.live import Live
    from rich.text import Text

    terminal = console()
    interval = _TERMINAL_SECONDS if terminal.is_terminal else _LOG_SECONDS
    due = time.monotonic() + interval
    with Live(console=terminal, auto_refresh=False) if terminal.is_terminal else nullcontext() as live:
        while poll():
            if time.monotonic() > due:
                due = time.monotonic() + interval
                line = _status_line(feed.snapshot(), endpoint)
                live.update(Text(line), refresh=True) if live else print(line, flush=True)
            time.sleep(_NAP_SECONDS)


def _status_line(snapshot: Snapshot, endpoint: str) -> str:
    from risce.cli.terminal import status_line
    from risce.display.wording import condition

    if snapshot.status and not snapshot.is_silent:
        status = snapshot.status.model_dump() | {"precoder": snapshot.status.precoder or "mmse"}
        line = status_line(status, snapshot.line.model_dump() if snapshot.line else {})
    else:
        state, advice = condition(snapshot, endpoint)
        line = f"{state.value.lower()}: {advice}" if advice else state.value.lower()
    return f"{line}  malformed {snapshot.skipped}" if snapshot.skipped else line
