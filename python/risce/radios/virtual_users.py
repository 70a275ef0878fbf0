"""The users' receivers in the virtual radio."""

from collections import deque
from collections.abc import Callable

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.simulation.downlink_propagator import DownlinkPropagator

# A user hears its own pilots this much more strongly than its noise, in amplitude: 40 dB.
_OWN_LEAKAGE = 100.0
# The host is handed this many samples at a time, since each call to a block is dear.
_PACKET_SAMPLES = 8192
# The clock waits for a host that has this many to take.
_BEHIND_SAMPLES = 2**17
# Beyond this many, the oldest are lost.
_CAPACITY_SAMPLES = 2**20


class UserReceivers:
    """What reaches each user's antenna, on its way to the host."""

    def __init__(self, link: Link, noise_var: float) -> None:
        self._users = link.users
        self._propagator = DownlinkPropagator(link, link.settings.downlink_samples)
        self._noise_var = noise_var
        self._runs: deque[Array] = deque()
        self.is_on = False
        self.waiting = 0

    @property
    def has_packet(self) -> bool:
        return self.waiting >= _PACKET_SAMPLES

    @property
    def is_behind(self) -> bool:
        return self.waiting >= _BEHIND_SAMPLES

    def hear(self, own: Array, sent: Array | None, taps: Callable[[], Array]) -> None:
        """`own` (M, n) is what the users send, at unit power. The base station's `sent` (K, n) crosses `taps`."""
        if sent is None:
            heard = self._propagator.listen(own.shape[1], self._noise_var)
        else:
            heard = self._propagator.propagate(sent, taps(), self._noise_var)
        self._runs.append(heard + np.float32(_OWN_LEAKAGE * np.sqrt(self._noise_var)) * own.astype(np.complex64))
        self.waiting += own.shape[1]
        while self.waiting > _CAPACITY_SAMPLES:
            self.waiting -= self._runs.popleft().shape[1]

    def take(self, most: int) -> Array:
        samples = np.hstack([np.zeros((self._users, 0), np.complex64), *self._runs])
        self._runs = deque([samples[:, most:]])
        self.waiting = self._runs[0].shape[1]
        return samples[:, :most]

    def stop(self) -> None:
        self.is_on = False
        self.take(self.waiting)
