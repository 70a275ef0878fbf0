"""What all impairments share."""

from dataclasses import dataclass

import numpy as np

from risce._arrays import Array
from risce.link import Link


@dataclass(frozen=True)
class Scene:
    """What an impairment may need to know about its link."""

    link: Link
    surface_power: float
    """The mean user's power through the surface, at one antenna. Levels in [faults] are relative to it."""

    def amplitude(self, level_db: float) -> float:
        return float(np.sqrt(self.surface_power * 10 ** (level_db / 10)))

    def samples(self, seconds: float) -> float:
        return seconds * self.link.sample_rate


class Impairment:
    """One fault. It overrides the steps at which it acts, and must not depend on how the stream is cut.

    Times are in the receiver's samples, lost ones included.
    """

    keys: tuple[str, ...]
    """The keys of [faults] that turn it on, when any has other than its default value."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self.scene = scene
        self.link = scene.link
        self.faults = scene.link.settings.faults
        self.rng = rng

    def at_users(self, sent: Array, time: int) -> None:
        """Change the samples (M, n) that leave the users from `time` on, in place."""

    def switches_obeyed(self, times: Array) -> int:
        """How many of the switches at `times`, which rise, the surface really makes."""
        return len(times)

    def at_antennas(self, received: Array, time: int) -> None:
        """Change the samples (K, n) that the receiver gets from `time` on, in place."""

    def next_loss(self, time: int) -> range | None:
        """The run of samples that the receiver misses at `time`, or else the next such run."""
        return None
