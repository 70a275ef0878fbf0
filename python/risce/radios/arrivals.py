"""Where a stream without time stamps has got to, and whether it has lost samples, by the host's clock."""

from collections import deque
from typing import NamedTuple

from risce.radios.backlog import Backlog

# Longer than a transfer, which takes 0.6 s at most: 131072 samples at an RTL-SDR's lowest rate.
_RECENT_SECONDS = 1.0
# A host that keeps up is at some time in a second less late than this. An overflow loses more.
_BEHIND_SECONDS = 0.02


class _Arrival(NamedTuple):
    """The count of samples at one time, and how many more should have come by then."""

    received: int
    host_seconds: float
    missing: int


class Arrivals:
    """Samples that wait in buffers count as taken. So do lost ones, which only makes a wait longer."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._backlog = Backlog(sample_rate)
        self._recent: deque[_Arrival] = deque()

    def note(self, received: int, host_seconds: float) -> None:
        missing = self.newest(received, host_seconds) - received
        self._recent.append(_Arrival(received, host_seconds, missing))
        while self._recent[0].host_seconds < host_seconds - _RECENT_SECONDS:
            self._recent.popleft()

    def newest(self, received: int, host_seconds: float) -> int:
        """The position that the radio has reached, less a steady delay."""
        return self._backlog.newest(received, host_seconds)

    def is_behind(self) -> bool:
        """Whether samples are missing for good, or the host no longer catches up."""
        recent = self._recent
        # After a stall the few arrivals since say nothing yet.
        if not recent or recent[-1].host_seconds - recent[0].host_seconds < _RECENT_SECONDS / 2:
            return False
        return min(arrival.missing for arrival in recent) > _BEHIND_SECONDS * self._rate

    def forget_losses(self) -> None:
        """Go by the recent arrivals alone. The steady delay must then be measured again."""
        recent = list(self._recent)
        self._backlog = Backlog(self._rate)
        self._recent.clear()
        for arrival in recent:
            self.note(arrival.received, arrival.host_seconds)
