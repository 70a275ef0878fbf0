"""Equipment that stops working."""

import numpy as np

from risce._arrays import Array
from risce.simulation.impairments.base import Impairment


class SilentUser(Impairment):
    """One user stops sending."""

    keys = ("silent_user",)

    def at_users(self, sent: Array, time: int) -> None:
        times = time + np.arange(sent.shape[1])
        sent[self.faults.silent_user, times >= self.scene.samples(self.faults.silent_from)] = 0


class StuckSurface(Impairment):
    """The surface keeps whatever pattern it has."""

    keys = ("stuck_from",)

    def switches_obeyed(self, times: Array) -> int:
        return int(np.searchsorted(times, self.scene.samples(self.faults.stuck_from or 0), side="right"))
