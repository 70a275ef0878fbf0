"""Filling the cache of kernels on two cores: with every kernel for the launcher, or with those of one link."""

import json
import subprocess
import sys
import threading
from contextlib import suppress

from risce.link import Link
from risce.receiver.warm_up import warm_up_estimator, warm_up_rates, warm_up_steering, warm_up_sync
from risce.settings.estimators import METHODS, TRACKER
from risce.settings.surface import uniform_states
from risce.simulation.propagator import warm_up_propagator

# Kernels that take longer than this are being compiled, and not loaded.
_LOADING_SECONDS = 3.0
# The second process says nothing of its progress, so it is waited for only this long.
_SILENT_SECONDS = 5.0


def compile_receiver() -> None:
    warm_up_rates()
    warm_up_propagator()
    for wideband in (False, True):
        warm_up_sync(tracking=True, wideband=wideband)
    warm_up_steering(uniform_states(1))


def compile_estimators() -> None:
    for method in (*METHODS, TRACKER):
        warm_up_estimator(method)


def compile_after_sync(link: Link) -> None:
    warm_up_estimator(link.settings.estimator.method, link)
    warm_up_steering(link.states)
    warm_up_rates()
    warm_up_propagator(narrowband_only=True)


def compile_side_by_side(link: Link) -> None:
    """Get frame sync's kernels ready. If they are not in the cache, a second process compiles the rest meanwhile."""
    helpers: list[subprocess.Popen[bytes]] = []
    command = [sys.executable, "-m", __name__, json.dumps(link.to_dict())]
    quiet = subprocess.DEVNULL
    timer = threading.Timer(_LOADING_SECONDS, lambda: helpers.append(subprocess.Popen(command, stderr=quiet)))
    timer.start()
    try:
        warm_up_sync(tracking=len(link.layouts) > 1, wideband=link.combs is not None)
        for helper in helpers:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_SILENT_SECONDS)
    finally:
        timer.cancel()
        timer.join()
        for helper in helpers:
            helper.kill()  # Numba replaces each file of its cache in one step, so none is left damaged.
            helper.wait()


if __name__ == "__main__":
    compile_after_sync(Link(**json.loads(sys.argv[1])))
