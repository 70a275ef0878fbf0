"""Filling the cache of kernels on two cores: with every kernel for the launcher, or with those of one link."""

import json
import subprocess
import sys
from contextlib import suppress
from typing import Any

from numba.core import event

from risce.link import Link
from risce.receiver.warm_up import warm_up_estimator, warm_up_rates, warm_up_steering, warm_up_sync
from risce.settings.estimators import METHODS, TRACKER
from risce.settings.surface import uniform_states
from risce.simulation.propagator import warm_up_propagator

# The second process says nothing of its progress, so it is waited for only this long.
_SILENT_SECONDS = 5.0


def compile_sync() -> None:
    for wideband in (False, True):
        warm_up_sync(tracking=True, wideband=wideband)


def compile_all_but_sync() -> None:
    for method in (*METHODS, TRACKER):
        warm_up_estimator(method)
    warm_up_steering(uniform_states(1))
    warm_up_rates()
    warm_up_propagator()


def compile_after_sync(link: Link) -> None:
    warm_up_estimator(link.settings.estimator.method, link)
    warm_up_steering(link.states)
    warm_up_rates()
    warm_up_propagator(narrowband_only=True)


class _SecondProcess(event.Listener):
    """Starts `compile_after_sync` in another process, as soon as this one has to compile anything."""

    def __init__(self, link: Link) -> None:
        self._command = [sys.executable, "-m", __name__, json.dumps(link.to_dict())]
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, happening: Any) -> None:
        if self.process is None:
            self.process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)

    def on_end(self, happening: Any) -> None:
        """Nothing depends on a kernel's end."""


def compile_side_by_side(link: Link) -> None:
    """Get frame sync's kernels ready. If they are not in the cache, a second process compiles the rest meanwhile."""
    second = _SecondProcess(link)
    try:
        with event.install_listener("numba:compile", second):
            warm_up_sync(tracking=len(link.layouts) > 1, wideband=link.combs is not None)
        if second.process:
            with suppress(subprocess.TimeoutExpired):
                second.process.wait(_SILENT_SECONDS)
    finally:
        if second.process:
            second.process.kill()  # Numba replaces each file of its cache in one step, so none is left damaged.
            second.process.wait()


if __name__ == "__main__":
    compile_after_sync(Link(**json.loads(sys.argv[1])))
