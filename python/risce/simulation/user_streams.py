"""The users' samples as they leave the users, with those before and after that a filter needs."""

import math
from collections.abc import Sequence

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.simulation.impairments.base import Impairment
from risce.waveform.pilots import repeated


class UserStreams:
    """An interpolator needs samples that are yet to be sent, and a receiver should see no sign of that.

    The streams are therefore held back by whole pilots, which leaves the pilots and the switches where they were.
    Before sample 0 the users are taken to have sent their pilots.
    """

    def __init__(self, link: Link, impairments: Sequence[Impairment], past: int, ahead: int) -> None:
        self._impairments = impairments
        self._ahead = ahead
        period = link.settings.pilot_length
        self.latency = period * math.ceil(ahead / period)
        self._waiting = repeated(link.pilots, ahead, self.latency - ahead)
        self._recent = repeated(link.pilots, -past, past + ahead)
        if self.latency:
            self._recent = self._impaired(self._recent, -past)

    def advance(self, sent: Array, time: int) -> Array:
        """Take in `sent` (M, n), and return what leaves the users from `time - past` to `time + n + ahead`."""
        if not self.latency:
            return self._impaired(sent, time)
        count = sent.shape[1]
        queue = np.hstack([self._waiting, sent])
        self._waiting = queue[:, count:]
        window = np.hstack([self._recent, self._impaired(queue[:, :count], time + self._ahead)])
        self._recent = window[:, count:]
        return window

    def _impaired(self, sent: Array, time: int) -> Array:
        sent = np.array(sent, np.complex64, order="C")
        for impairment in self._impairments:
            impairment.at_users(sent, time)
        return sent
