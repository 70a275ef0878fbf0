"""Two ways for a command to end on a signal: at once, or when it next looks."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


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


def stop_on_signals() -> threading.Event:
    """An event that Ctrl-C, SIGTERM or a closed terminal sets. Poll it: waiting holds a lock that the handler needs."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        is_under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, lambda *_: stop.set())
    return stop
