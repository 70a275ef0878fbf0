"""Whether the receiver keeps up with a source that cannot wait for it."""

import math
import time


class Pace:
    """Adds up how much longer the samples have taken to read than they took to arrive."""

    def __init__(self, sample_rate: float) -> None:
        self.max_delay = math.inf
        """In seconds."""
        self._sample_rate = sample_rate
        self._due = 0.0
        self._behind = 0.0

    def begin(self, samples: int) -> None:
        self._due = time.monotonic() + samples / self._sample_rate - self._behind

    def end(self) -> None:
        # A radio has by itself dropped whatever lies far beyond the limit, so that need not be caught up.
        self._behind = min(max(time.monotonic() - self._due, 0), 2 * self.max_delay)

    @property
    def is_behind(self) -> bool:
        return time.monotonic() > self._due + self.max_delay
