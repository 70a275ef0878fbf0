"""A status line that a terminal redraws in place, and that a log gets now and then."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.live import Live
from rich.text import Text

# A terminal redraws its one line, so it can have news often.
_TERMINAL_SECONDS = 0.2


@contextmanager
def live_line(
    console: Console, text: Callable[[], str], log_seconds: float, stays: bool
) -> Iterator[Callable[[], None]]:
    """Yields a function to call often, which shows `text()` whenever that is due.

    log_seconds: the time between two lines, where `console` is no terminal.
    stays: a terminal keeps the last line afterwards.
    """
    interval = _TERMINAL_SECONDS if console.is_terminal else log_seconds
    due = time.monotonic() + interval
    live = Live(console=console, auto_refresh=False, transient=not stays, redirect_stdout=False, redirect_stderr=False)

    def refresh() -> None:
        nonlocal due
        if time.monotonic() <= due:
            return
        due = time.monotonic() + interval
        if console.is_terminal:
            live.update(Text(text()), refresh=True)
        else:
            console.print(Text(text()), soft_wrap=True)

    with live if console.is_terminal else nullcontext():
        yield refresh
