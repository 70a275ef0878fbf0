"""What happens to samples on their way from the radio to the host."""

import math

import numpy as np

from risce._arrays import Array
from risce.simulation.impairments.base import Impairment, Scene


class AntennaSkew(Impairment):
    """Each antenna's stream is late by a whole number of samples, and begins with that many zeros."""

    keys = ("antenna_skew",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        self._waiting = [np.zeros(delay, np.complex64) for delay in self.faults.antenna_skew or ()]

    def at_antennas(self, received: Array, time: int) -> None:
        count = received.shape[1]
        for antenna, waiting in enumerate(self._waiting):
            queue = np.concatenate([waiting, received[antenna]])
            received[antenna] = queue[:count]
            self._waiting[antenna] = queue[count:]


class LateStart(Impairment):
    """The receiver starts after the users and the surface."""

    keys = ("start_sample",)

    def next_loss(self, time: int) -> range | None:
        return range(self.faults.start_sample) if time < self.faults.start_sample else None


class Accidents(Impairment):
    """Somewhere in every `every_frames`-th frame, some samples are lost and those after them spoilt."""

    keys = "lose_samples", "nan_samples"

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        self._periods = 0
        self._lost = range(0)
        self._spoilt = range(0)

    def next_loss(self, time: int) -> range | None:
        self._draw_up_to(time)
        # An empty run ends the propagator's step where the spoilt samples end, so that no step spans two accidents.
        return self._lost if time < self._lost.stop else range(self._spoilt.stop, self._spoilt.stop)

    def at_antennas(self, received: Array, time: int) -> None:
        self._draw_up_to(time)
        received[:, max(self._spoilt.start - time, 0) : self._spoilt.stop - time] = np.nan

    def _draw_up_to(self, time: int) -> None:
        """Move on to the first accident that is not over by `time`. They never overlap."""
        frame = self.link.frame_length
        period = self.faults.every_frames * frame
        while self._spoilt.stop <= time:
            first_clear_period = math.ceil((self._spoilt.stop + frame) / period)
            self._periods = max(self._periods + 1, first_clear_period)
            first = self._periods * period - frame + int(self.rng.integers(frame))
            self._lost = range(first, first + self.faults.lose_samples)
            self._spoilt = range(self._lost.stop, self._lost.stop + self.faults.nan_samples)
