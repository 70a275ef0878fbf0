"""What the surfaces' emulators share: a thread, and faults to order."""

import random
import threading
from collections import deque
from collections.abc import Callable, Mapping
from typing import TypeVar

from risce._arrays import Array
from risce._errors import RisceError, choose

# Far beyond the driver's timeout, so a longer delay would show nothing new.
_LONGEST_DELAY_SECONDS = 60
# Chances that add up to 1 may come to a little more in floating point.
_ROUNDING = 1e-9
_Device = TypeVar("_Device", bound="EmulatedDevice")


class EmulatedDevice:
    """A subclass names its faults and starts `_thread`, which ends on `_stop` and leaves any error in `_failure`."""

    _known_faults: tuple[str, ...]
    _thread: threading.Thread

    def __init__(
        self,
        on_latch: Callable[[Array], object] | None,
        jitter: float,
        late: float,
        faults: Mapping[str, float],
        seed: int,
    ) -> None:
        if not (0 <= jitter <= _LONGEST_DELAY_SECONDS and 0 <= late <= _LONGEST_DELAY_SECONDS):
            raise RisceError(
                f"the emulator's jitter and lateness must be between 0 and {_LONGEST_DELAY_SECONDS} seconds"
            )
        self.set_faults(faults)
        self._on_latch = on_latch
        self._jitter = jitter
        self._late = late
        self._random = random.Random(seed)
        self._injected: deque[str] = deque()
        self._stop = threading.Event()
        self._failure: Exception | None = None

    def set_faults(self, faults: Mapping[str, float]) -> None:
        """Replace the faults' chances. {"lost-message": 1} is a silent device."""
        if not (all(chance >= 0 for chance in faults.values()) and sum(faults.values()) <= 1 + _ROUNDING):
            raise RisceError("the faults' chances must be 0 or more, and add up to at most 1")
        self._faults = {choose("fault", name, self._known_faults): chance for name, chance in faults.items()}

    def inject(self, *faults: str) -> None:
        """Give the next messages one fault each. An empty name lets a message through."""
        self._injected.extend([name and choose("fault", name, self._known_faults) for name in faults])

    def close(self) -> None:
        """Stop, and raise whatever `on_latch` raised."""
        self._stop.set()
        self._thread.join()
        failure = self._failure
        self._failure = None
        if failure:
            raise failure

    def __enter__(self: _Device) -> _Device:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _next_fault(self) -> str:
        if self._injected:
            return self._injected.popleft()
        faults = self._faults
        no_fault = max(0, 1 - sum(faults.values()))
        return self._random.choices([*faults, ""], [*faults.values(), no_fault])[0]
