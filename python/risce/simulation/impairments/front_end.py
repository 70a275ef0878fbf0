"""The receiver's mixers and converters."""

import numpy as np

from risce._arrays import Array
from risce.simulation.impairments.base import Impairment, Scene


class DcOffset(Impairment):
    """Each antenna's mixer leaks its own oscillator, at a phase of its own."""

    keys = ("dc_db",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        phases = np.exp(2j * np.pi * rng.random((self.link.antennas, 1)))
        self._offsets = (scene.amplitude(self.faults.dc_db or 0) * phases).astype(np.complex64)

    def at_antennas(self, received: Array, time: int) -> None:
        received += self._offsets


class Clipping(Impairment):
    """I and Q each stop at the converter's full scale."""

    keys = ("clip_db",)

    def at_antennas(self, received: Array, time: int) -> None:
        limit = self.scene.amplitude(self.faults.clip_db or 0)
        parts = received.view(np.float32)
        np.clip(parts, -limit, limit, out=parts)
