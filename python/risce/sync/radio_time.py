"""A radio's time, counted in samples from the start of its stream, lost samples included."""

import math
from typing import Any

from risce._errors import RisceError

# The most by which the host's clock may gain on the radio's.
_CLOCK_TOLERANCE = 2e-4


class RadioClock:
    """Follows `rx_time` stamps. Whoever takes samples adds their number to `position`."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._origin: tuple[int, float] | None = None
        self.position = 0
        """That of the next sample."""
        self.gaps = 0

    @property
    def is_stamped(self) -> bool:
        return self._origin is not None

    def stamp(self, value: Any) -> None:
        """The next sample has the time `value`: (seconds, fraction)."""
        if self._origin is None:
            self._origin = int(value[0]), float(value[1]) - self.position / self._rate
        position = self.position_at(int(value[0]), float(value[1]))
        if position < self.position:
            raise RisceError("the radio's time went backwards; let nothing set its clock or its rate during a run")
        self.gaps += position > self.position
        self.position = position

    def position_at(self, seconds: int, fraction: float) -> int:
        assert self._origin is not None
        return round((seconds - self._origin[0] + (fraction - self._origin[1])) * self._rate)

    def time_at(self, position: int) -> tuple[int, float]:
        assert self._origin is not None
        since = self._origin[1] + position / self._rate
        return self._origin[0] + math.floor(since), since % 1


class Backlog:
    """How far the radio has got while the host lags, without asking it.

    A question to the radio would wait behind the timed commands in its queue.
    """

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._least_lag = math.inf
        self._latest = 0.0

    def newest(self, received: int, host_seconds: float) -> int:
        """The position that would have arrived by `host_seconds`, had samples come as promptly as they ever have."""
        host = host_seconds * self._rate
        self._least_lag = min(self._least_lag + _CLOCK_TOLERANCE * abs(host - self._latest), host - received)
        self._latest = host
        return round(host - self._least_lag)
