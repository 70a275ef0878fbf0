"""The receiver's amplifiers, mixers and converters."""

import numpy as np

from risce._arrays import Array, power
from risce.simulation.impairments.base import Impairment, Scene


class Compression(Impairment):
    """Each antenna's amplifier saturates softly: its gain is 1 / sqrt(1 + power / saturation).

    Unlike a cubic, this never gives less output for more input, however strong a burst is.
    """

    keys = ("compression",)

    def expect_interference(self, added_power: float) -> None:
        # The mean comes from the link and not from the samples, whose mean would depend on how they are cut.
        uplinks = self.scene.channels.under(self.link.layouts[0].table)
        users_power = power(uplinks).sum(axis=-1).mean()
        noise_power = self.scene.amplitude(-self.link.settings.simulation.snr_db) ** 2
        mean_power = users_power + noise_power + added_power
        gain_at_mean = 1 - self.faults.compression
        self._inverse_saturation = (gain_at_mean**-2 - 1) / mean_power

    def at_antennas(self, received: Array, time: int) -> None:
        received /= np.sqrt(1 + self._inverse_saturation * power(received))


class IqImage(Impairment):
    """I and Q are out of balance, which mirrors the band about DC, at a phase of each antenna's own."""

    keys = ("image_db",)

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        super().__init__(scene, rng)
        phases = np.exp(2j * np.pi * rng.random((self.link.antennas, 1)))
        self._gains = 10 ** ((self.faults.image_db or 0) / 20) * phases

    def at_antennas(self, received: Array, time: int) -> None:
        received += self._gains * received.conj()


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


class SwappedIq(Impairment):
    """I and Q have changed places, which reverses the spectrum."""

    keys = ("swap_iq",)

    def at_antennas(self, received: Array, time: int) -> None:
        in_phase = received.real.copy()
        received.real = received.imag
        received.imag = in_phase
