"""Keeping the virtual clock from running faster than a real one."""

import time

# A delay up to this long is made up for, and a longer one forgotten.
_CATCH_UP_SECONDS = 0.02


class Pace:
    """Sleeps for as long as the samples would have taken."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._due = 0.0

    def wait(self, samples: int) -> None:
        now = time.monotonic()
        self._due = max(self._due, now - _CATCH_UP_SECONDS) + samples / self._rate
        time.sleep(max(self._due - now, 0))
