"""What all impairments share."""

from dataclasses import dataclass

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.channels import Channels


@dataclass(frozen=True)
class Scene:
    """What an impairment may need to know about its link."""

    link: Link
    surface_power: float
    """The mean user's power through the surface, at one antenna. Levels in [faults] are relative to it."""
    channels: Channels
    """The band with which the link starts."""

    def amplitude(self, level_db: float) -> float:
        return float(np.sqrt(self.surface_power * 10 ** (level_db / 10)))

    def samples(self, seconds: float) -> float:
        return seconds * self.link.sample_rate

    def tone(self, hertz: float, time: int, count: int) -> Array:
        """`count` samples from `time` on. The phase follows from the time alone, so that no cut can show."""
        cycles = hertz / self.link.sample_rate * np.arange(time, time + count)
        return np.exp(2j * np.pi * (cycles % 1))


class Impairment:
    """One fault. It overrides the steps at which it acts, and must not depend on how the stream is cut.

    Times are in the receiver's samples, lost ones included.
    """

    keys: tuple[str, ...]
    """The keys of [faults] that turn it on, when any has other than its default value."""
    added_power = 0.0
    """The mean power that it adds at one antenna, ahead of the receiver's amplifier."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self.scene = scene
        self.link = scene.link
        self.faults = scene.link.settings.faults
        self.rng = rng

    @classmethod
    def suits(cls, link: Link) -> bool:
        """Whether it acts on this kind of link at all."""
        return True

    def expect_interference(self, added_power: float) -> None:
        """Learn the `added_power` of all the link's impairments together, before samples flow."""

    def at_users(self, sent: Array, time: int) -> None:
        """Change the samples (M, n) that leave the users from `time` on, in place. The first time may be negative."""

    def switches_obeyed(self, times: Array) -> int:
        """How many of the switches at `times`, which rise, the surface really makes."""
        return len(times)

    def slot_stretch(self) -> float:
        """The factor by which the slots are too long, on a surface that plays frames by its own clock."""
        return 1.0

    def fades_at_switches(self) -> bool:
        """Whether the channels fade whenever a slot begins, and not only between frames."""
        return False

    def at_surface(self, uplinks: Array, channels: Channels, patterns: Array) -> None:
        """Change the `uplinks` (P, ..., K, M) that `channels` (...) give under `patterns` (P, N), in place."""

    def through_air(self, sent: Array, time: int) -> Array | None:
        """What else reaches the antennas (K, n) from `time` on, while the users send `sent` (M, n)."""
        return None

    def at_antennas(self, received: Array, time: int) -> None:
        """Change the samples (K, n) that the receiver gets from `time` on, in place."""

    def next_loss(self, time: int) -> range | None:
        """The run of samples that the receiver misses at `time`, or else the next such run."""
        return None
