"""How far a radio has got while the host lags."""

import math

# The most by which the host's clock may gain on the radio's: two poor crystals.
_CLOCK_TOLERANCE = 2e-4


class Backlog:
    """Works that out without asking the radio, since a question would wait behind the timed commands in its queue."""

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
