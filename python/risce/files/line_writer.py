"""Lines onto stdout from a thread of their own, so that a reader which has stalled holds up nobody else."""

import logging
import os
import sys
import threading
from collections import deque
from collections.abc import Callable

# About 8 MB of JSON lines. A writer that heeds `len` never gets near it.
_MOST_LINES = 10_000
# A reader that takes nothing for this long has stalled, as a pager does.
_PATIENCE_SECONDS = 1.0
_STDOUT = 1


class LineWriter:
    """`len` counts the lines that wait. `on_error` is called if stdout fails, and those lines are then given up."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self._on_error = on_error
        self._lines: deque[str] = deque()
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._is_closing = False
        self._has_warned = False

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, line: str) -> None:
        with self._changed:
            if len(self._lines) >= _MOST_LINES:
                self._warn_once()
                return
            self._lines.append(line)
            self._is_closing = False
            self._changed.notify_all()
            if self._thread is None:
                self._thread = threading.Thread(target=self._write_lines, name="risce stdout", daemon=True)
                self._thread.start()

    def close(self, hold_process: bool) -> None:
        """Wait while the reader takes lines. If it stalls, `hold_process` keeps the process until it has them all."""
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()
            while self._thread and self._changed.wait(_PATIENCE_SECONDS):
                pass
            if self._thread and hold_process:
                threading.Thread(target=self._thread.join, name="risce stdout's end", daemon=False).start()

    def _warn_once(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("risce").warning("gr-risce: warning: nothing reads stdout, so lines are being dropped")

    def _write_lines(self) -> None:
        while (line := self._next_line()) is not None:
            try:
                _write(line)
            except (OSError, ValueError) as error:
                self._on_error(error)
                with self._changed:
                    self._lines.clear()
            else:
                self._lines.popleft()

    def _next_line(self) -> str | None:
        with self._changed:
            self._changed.wait_for(lambda: self._lines or self._is_closing)
            self._changed.notify_all()
            if self._lines:
                return self._lines[0]
            self._thread = None
            return None


def _write(line: str) -> None:
    if sys.stdout is not sys.__stdout__:
        sys.stdout.write(line)
        sys.stdout.flush()
        return
    # Python aborts at exit if a thread is stuck inside sys.stdout, so this goes round it.
    data = line.encode()
    while data:
        data = data[os.write(_STDOUT, data) :]
