"""What reaches the receiver beside the link's own paths."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array, complex_normal, power
from risce.simulation.channel_model import ANTENNA_SPACING, steering
from risce.simulation.impairments.base import Impairment, Scene

# How far across a gap the default spur lies. At a simple fraction it would often fall on a bin of the pilots' DFT,
# where despreading removes it and nothing is rehearsed.
_PLACE_IN_GAP = (3 - 5**0.5) / 2
# A burst comes from anywhere in front of the antennas.
_WIDEST_ANGLE_DEG = 90


class Spurs(Impairment):
    """Steady tones. Each has a gain and a phase of its own at each antenna."""

    keys = ("spur_db",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        self._frequencies = self.faults.spur_hz or (self._away_from_pilots(),)
        amplitudes = np.array([scene.amplitude(level) for level in self.faults.spur_db or ()])
        self._gains = amplitudes[:, None] * _gains(rng, len(self._frequencies), self.link.antennas)
        self.added_power = float(power(self._gains).mean(axis=1).sum())

    def at_antennas(self, received: Array, time: int) -> None:
        for frequency, gains in zip(self._frequencies, self._gains, strict=True):
            received += np.outer(gains, self.scene.tone(frequency, time, received.shape[1]))

    def _away_from_pilots(self) -> float:
        """A frequency in the widest gap between the pilots and DC. The band's two ends count as joined."""
        link = self.link
        taken = np.unique(np.append(link.tone_bins / link.settings.pilot_length, 0) % 1)
        gaps = np.diff(taken, append=1)
        widest = gaps.argmax()
        return float(taken[widest] + _PLACE_IN_GAP * gaps[widest]) * link.sample_rate


class _Burst(NamedTuple):
    """One packet of another network's."""

    start: int
    samples: Array
    gains: Array
    """(K,)"""


class Bursts(Impairment):
    """Noise-like packets, each from one direction. They start at random times, and so may overlap."""

    keys = ("bursts",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        self._amplitude = scene.amplitude(self.faults.burst_db)
        self._mean_gap = self.link.frame_length / self.faults.bursts
        self._next_start = rng.exponential(self._mean_gap)
        self._on_air: list[_Burst] = []
        self.added_power = self._amplitude**2 * self.faults.burst_samples / self._mean_gap

    def through_air(self, sent: Array, time: int) -> Array | None:
        count = sent.shape[1]
        while self._next_start < time + count:
            self._on_air.append(self._draw(int(self._next_start)))
            self._next_start += self.rng.exponential(self._mean_gap)
        self._on_air = [burst for burst in self._on_air if burst.start + len(burst.samples) > time]
        if not self._on_air:
            return None
        arriving = np.zeros((self.link.antennas, count), complex)
        for burst in self._on_air:
            first = max(burst.start - time, 0)
            already_sent = max(time - burst.start, 0)
            samples = burst.samples[already_sent:][: count - first]
            arriving[:, first : first + len(samples)] += np.outer(burst.gains, samples)
        return arriving

    def _draw(self, start: int) -> _Burst:
        azimuth = self.rng.uniform(-_WIDEST_ANGLE_DEG, _WIDEST_ANGLE_DEG)
        gains = self._amplitude * steering((1, self.link.antennas), ANTENNA_SPACING, azimuth, 0)
        return _Burst(start, complex_normal(self.rng, self.faults.burst_samples), gains)


class Walker(Impairment):
    """Someone who moves reflects every user to the antennas, past the surface and with a Doppler shift."""

    keys = ("walker_hz",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        link = self.link
        levels_db = self.faults.walker_db + np.array(link.settings.simulation.user_power_db or (0.0,) * link.users)
        amplitudes = np.array([scene.amplitude(level) for level in levels_db])
        self._channel = _gains(rng, link.users, link.antennas).T * amplitudes
        self.added_power = float(power(amplitudes).sum())

    def through_air(self, sent: Array, time: int) -> Array:
        doppler = self.scene.tone(self.faults.walker_hz, time, sent.shape[1])
        return (self._channel @ sent) * doppler


def _gains(rng: np.random.Generator, sources: int, antennas: int) -> Array:
    """(sources, K) at random. Each source's mean power is exactly 1, so that its level holds with few antennas."""
    gains = complex_normal(rng, sources, antennas)
    return gains / np.sqrt(power(gains).mean(axis=1, keepdims=True))
