"""Telling the user that a long wait is the compiler's."""

import logging
import sys
import threading
import time
from typing import Any

from numba.core import event

from risce._dispatchers import Kernel

# A shorter wait needs no explanation.
_QUIET_SECONDS = 2.0
# Often enough to show that the program is alive, and seldom enough for a console that keeps every line.
_REPORT_SECONDS = 5.0


class Progress(event.Listener):
    """Reports every few seconds of compiling. Numba compiles in one thread at a time, and a cached kernel is silent."""

    def __init__(self, quiet_seconds: float = _QUIET_SECONDS, report_seconds: float = _REPORT_SECONDS) -> None:
        self._report_seconds = report_seconds
        self._next_report = quiet_seconds
        self._seconds = 0.0
        self._kernels = 0
        self._has_explained = False
        self._finished = threading.Event()
        self._reporter: threading.Thread | None = None

    def on_start(self, happening: Any) -> None:
        if isinstance(happening.data["dispatcher"], Kernel):
            self._kernels += 1
            self._finished.clear()
            self._reporter = threading.Thread(target=self._follow_kernel, name="risce progress", daemon=True)
            self._reporter.start()

    def on_end(self, happening: Any) -> None:
        if isinstance(happening.data["dispatcher"], Kernel) and self._reporter:
            self._finished.set()
            self._reporter.join()

    def _follow_kernel(self) -> None:
        began = time.monotonic() - self._seconds
        while not self._finished.wait(max(began + self._next_report - time.monotonic(), 0)):
            seconds = time.monotonic() - began
            self._next_report = seconds + self._report_seconds
            self._report(seconds)
        self._seconds = time.monotonic() - began

    def _report(self, seconds: float) -> None:
        if self._has_explained:
            _say(f"still compiling: kernel {self._kernels}, {seconds:.0f} s so far")
        else:
            _say("compiling the signal processing that is not in the cache yet; later runs reuse it")
        self._has_explained = True


def _say(text: str) -> None:
    """Through the "risce" logger if the program has set that up, and otherwise straight to stderr."""
    logger = logging.getLogger("risce")
    is_set_up = logger.level != logging.NOTSET or logger.isEnabledFor(logging.INFO)
    if is_set_up:
        logger.info(text)
    elif sys.stderr:
        print(f"gr-risce: {text}", file=sys.stderr, flush=True)
