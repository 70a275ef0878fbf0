"""Starting and stopping a flowgraph whose radio may hang.

If a block's `start` throws or never returns, GNU Radio waits for it for ever, and holds the lock that `stop` needs.
Nothing can free such a flowgraph, and Python could not even exit past it. So the process ends, with the reason.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager

from risce.blocks.workarounds import exit_at_once
from risce.radios.interrupts import fatal_interrupts

# The slowest radios take a few seconds to start or to stop streaming.
_DEADLINE_SECONDS = 30.0
# Most starts are over by then, so Ctrl-C can wait for them and leave the usual clean-up intact.
_GRACE_SECONDS = 1.0


def start_in_time(start: Callable[[], None]) -> None:
    """Call `start`, and raise what it raises."""
    started: Future[None] = Future()

    def run() -> None:
        try:
            start()
        except Exception as error:
            started.set_exception(error)
        else:
            started.set_result(None)

    threading.Thread(target=run, name="risce start", daemon=True).start()
    try:
        wait([started], _GRACE_SECONDS)
    except KeyboardInterrupt:
        with fatal_interrupts():
            wait([started], _GRACE_SECONDS)
        if not started.done():
            exit_at_once("interrupted while the radio was starting")
        raise
    if not started.done():
        with fatal_interrupts():
            wait([started], _DEADLINE_SECONDS)
    if not started.done():
        _give_up("start")
    started.result()


@contextmanager
def stopping_in_time() -> Iterator[None]:
    """Ctrl-C is ignored during the clean-up, so that needs a deadline too."""
    timer = threading.Timer(_DEADLINE_SECONDS, _give_up, ["stop"])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _give_up(action: str) -> None:
    exit_at_once(
        f"the radio did not {action} within {_DEADLINE_SECONDS:g} s; check its cable, and its driver's messages above"
    )
