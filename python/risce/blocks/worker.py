"""A block's own thread, for work that must not hold up the stream."""

import threading
from collections.abc import Callable


class Worker:
    """A thread that can be started again. Its work should end once `stopping` is set, which `changed` announces."""

    def __init__(self, name: str) -> None:
        self.changed = threading.Condition()
        self.stopping = False
        self._name = name
        self._thread: threading.Thread | None = None

    def start(self, work: Callable[[], None]) -> None:
        self.stopping = False
        self._thread = threading.Thread(target=work, name=self._name, daemon=True)
        self._thread.start()

    def rest(self, seconds: float) -> bool:
        """Wait that long, unless told to stop first. Returns whether the work should go on."""
        with self.changed:
            return not self.changed.wait_for(lambda: self.stopping, seconds)

    def stop(self) -> None:
        with self.changed:
            self.stopping = True
            self.changed.notify()
        if self._thread:
            self._thread.join()
