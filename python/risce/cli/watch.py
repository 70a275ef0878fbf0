"""gr-risce watch"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from risce.cli.options import console
from risce.cli.signals import until_interrupted

if TYPE_CHECKING:
    import zmq

    from risce.display.feed import Feed, Snapshot

# One spell of reading ends after this long, so that a flood cannot freeze the display.
_READING_SECONDS = 0.03
# Without a window, the rest between two such spells, so that the loop does not spin.
_NAP_SECONDS = 0.03
# A log keeps every line, so it gets few.
_LOG_SECONDS = 2.0
# The share of one core for drawing. This process has no blocks to hold up, though its computer may have some.
_EFFORT = 0.25
# A watcher that falls behind loses reports instead of filling its memory.
_QUEUED_MESSAGES = 500


def command(
    endpoint: Annotated[str, typer.Argument(metavar="ENDPOINT", help="What `run --publish` was given.")],
) -> None:
    """Show the dashboard of a run in another process.

    Example: gr-risce watch tcp://127.0.0.1:5556
    """
    import zmq

    from risce._files import MAX_ARRAY_BYTES
    from risce._sockets import connect, parse_endpoint
    from risce.display.feed import SHOWN_TOPICS, Feed
    from risce.display.screen import has_screen

    feed = Feed()
    endpoint = parse_endpoint(endpoint)
    with until_interrupted(), connect(zmq.SUB, endpoint, MAX_ARRAY_BYTES) as subscriber:
        subscriber.rcvhwm = _QUEUED_MESSAGES
        window = None
        topics = ["metrics", "status"]
        if has_screen():
            from risce.display.window import open_window

            window = open_window(f"gr-risce: {endpoint}", feed, endpoint, effort=_EFFORT)
            topics = list(SHOWN_TOPICS)
        for topic in topics:
            subscriber.subscribe(topic)
        if window:
            window(lambda: _read(subscriber, feed))
        else:
            _print_status(lambda: _read(subscriber, feed), feed, endpoint)


def _read(subscriber: zmq.Socket, feed: Feed) -> bool:
    """Take what has arrived. The answer is always True, since more may come."""
    deadline = time.monotonic() + _READING_SECONDS
    while time.monotonic() < deadline and subscriber.poll(0):
        feed.add_message(subscriber.recv_multipart())
    return True


def _print_status(poll: Callable[[], bool], feed: Feed, endpoint: str) -> None:
    from risce.cli.live_line import live_line

    with live_line(console(), lambda: _status_line(feed.snapshot(), endpoint), _LOG_SECONDS, stays=True) as refresh:
        while poll():
            refresh()
            time.sleep(_NAP_SECONDS)


def _status_line(snapshot: Snapshot, endpoint: str) -> str:
    from risce.cli.terminal import status_line
    from risce.display.wording import condition

    if snapshot.status and not snapshot.is_silent:
        status = snapshot.status.model_dump() | {"precoder": snapshot.status.precoder or "mmse"}
        latest = snapshot.line.model_dump() if snapshot.line else {}
        line = status_line(status, latest)
    else:
        state, advice = condition(snapshot, endpoint)
        line = f"{state.value.lower()}: {advice}" if advice else state.value.lower()
    return f"{line}  malformed {snapshot.skipped}" if snapshot.skipped else line
