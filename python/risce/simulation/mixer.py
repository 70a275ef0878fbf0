"""The surface's timeline, and the samples that it makes of the users', where all frequencies fare alike."""

from collections.abc import Sequence

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.channels import Channels
from risce.simulation.impairments.base import Impairment
from risce.simulation.mixing import mix
from risce.simulation.snapshot import Snapshot


class Mixer:
    """Holds one uplink for each switch of the surface. Here an uplink is a matrix (K, M)."""

    past = 0
    """The samples before the present that `mix` needs."""
    ahead = 0
    """The same, after it."""

    def __init__(self, link: Link, impairments: Sequence[Impairment]) -> None:
        self._link = link
        self._impairments = impairments
        self._switches = np.zeros(0)
        # Row 0 is the uplink from which the first switch settles.
        self._uplinks = np.zeros((1, link.antennas, link.users), np.complex64)

    @property
    def latest(self) -> Array:
        return self._uplinks[-1]

    @property
    def channel(self) -> Array:
        """(K, M) at the carrier, under the latest pattern."""
        return self.latest

    def taps(self, uplink: Array) -> Array:
        """An uplink as an impulse response (L, K, M), the earliest tap first."""
        return uplink[None]

    def channels_of(self, snapshot: Snapshot) -> Channels:
        """The channels in the form that `uplinks` takes."""
        return snapshot.carrier

    def uplinks(self, channels: Channels, patterns: Array) -> Array:
        """What the surface really makes of `channels`, under each of `patterns` (P, N) or under one (N,)."""
        uplinks = channels.under(patterns)
        for impairment in self._impairments:
            impairment.at_surface(uplinks if patterns.ndim > 1 else uplinks[None], channels, np.atleast_2d(patterns))
        return uplinks.astype(np.complex64)

    def switch(self, now: int, times: Array, uplinks: Array) -> None:
        """Bring each of `uplinks` into force at its time."""
        self._switches = times
        self._uplinks = np.concatenate([self._uplinks[-1:], uplinks])

    def replace_latest(self, uplink: Array) -> None:
        self._uplinks[-1] = uplink

    def mix(self, sent: Array, time: int, noise: Array) -> Array:
        """The samples (K, n) from `time` on, of `sent` (M, past + n + ahead) and `noise` (n, K)."""
        return mix(sent, time, self._uplinks, self._switches, self._link.settings.faults.settling, noise)
