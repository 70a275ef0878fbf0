"""The simulation as the meter: one user's power at one antenna, through the link's channels at the carrier."""

import numpy as np

from risce._arrays import Array, decibels, power
from risce.link import Link
from risce.meters.base import Meter
from risce.simulation.channel_model import ChannelModel, link_seeds
from risce.surfaces import Wiring

# About what a bench meter's readings of a steady signal scatter by.
READING_NOISE_DB = 0.2
# One of this many phases lies within a quarter degree of the optimum's, which costs under 0.0001 dB.
_DIRECTIONS = 720


class SimulatedMeter(Meter):
    """0 dB is the mean power through the surface under a random pattern. The noise floor is `snr_db` below it."""

    def __init__(self, link: Link, antenna: int = 0, user: int = 0) -> None:
        channel_seed, noise_seed = link_seeds(link)
        model = ChannelModel(link, np.random.default_rng(channel_seed))
        scale = model.surface_power**-0.5
        self._cascade = scale * model.channels.cascade[:, antenna, user]
        self._direct = scale * model.channels.direct[antenna, user]
        self._floor = model.noise_var(link.settings.simulation.snr_db) / model.surface_power
        self._wiring = Wiring(link.settings.surface)
        self._states = link.states
        self._rng = np.random.default_rng(noise_seed)

    def read_db(self, states: Array) -> float:
        return self.true_db(self._wiring.from_device(states)) + self._rng.normal(0, READING_NOISE_DB)

    def true_db(self, coefficients: Array) -> float:
        """What the meter would read without its scatter."""
        return float(decibels(power(self._direct + coefficients @ self._cascade) + self._floor))

    def optimum_db(self, seek: str) -> float:
        """The highest power of any pattern; for a null, a power that no pattern gets below.

        Along one direction of the complex plane each element's best state is independent of the others'.
        """
        assert self._states is not None
        contributions = np.outer(self._cascade, self._states)
        furthest = []
        for turn in np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS):
            furthest.append((turn * self._direct).real + (turn * contributions).real.max(axis=1).sum())
        # If even the furthest sum along some direction is negative, the direct path is too strong to cancel.
        amplitude = max(furthest) if seek == "peak" else max(-min(furthest), 0)
        return float(decibels(amplitude**2 + self._floor))
