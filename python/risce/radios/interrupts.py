"""Calls into a radio's driver that may never return."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def fatal_interrupts() -> Iterator[None]:
    """Let Ctrl-C and SIGTERM end the process outright. Python's handlers would wait for the driver to return."""
    with ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                usual = signal.signal(number, signal.SIG_DFL)
                handlers.callback(signal.signal, number, usual or signal.SIG_DFL)
        yield
