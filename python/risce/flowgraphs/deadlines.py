"""Starting and stopping a flowgraph whose radio may hang.

If a block's `start` throws or never returns, GNU Radio waits for it for ever, and holds the lock that `stop` needs.
Nothing can free such a flowgraph, and Python could not even exit past it. So the process ends, with the reason.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait

from risce.blocks.workarounds import exit_at_once
from risce.radios.interrupts import fatal_interrupts

# The slowest radios take a few seconds to start or to stop streaming.
_DEADLINE_SECONDS = 30.0
# Most starts are over by then, so Ctrl-C can wait for them and leave the usual clean-up intact.
_START_GRACE_SECONDS = 1.0
# A stop also sets a slow surface's last pattern and finishes the recording.
_STOP_GRACE_SECONDS = 5.0


def start_in_time(start: Callable[[], None]) -> None:
    """Call `start`, and raise what it raises."""
    _in_time("start", start, _START_GRACE_SECONDS)


def stop_in_time(stop: Callable[[], None]) -> None:
    """Call `stop`, and raise what it raises."""
    _in_time("stop", stop, _STOP_GRACE_SECONDS)


def _in_time(action: str, call: Callable[[], None], grace: float) -> None:
    """After `grace` seconds, Ctrl-C ends the process outright."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            call()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    threading.Thread(target=run, name=f"risce {action}", daemon=True).start()
    try:
        wait([outcome], grace)
    except KeyboardInterrupt:
        with fatal_interrupts():
            wait([outcome], grace)
        if not outcome.done():
            exit_at_once(f"interrupted while waiting for the radio to {action}")
        raise
    if not outcome.done():
        with fatal_interrupts():
            wait([outcome], _DEADLINE_SECONDS)
    if not outcome.done():
        exit_at_once(
            f"the radio did not {action} within {_DEADLINE_SECONDS:g} s; "
            "check its cable, and its driver's messages above"
        )
    outcome.result()
