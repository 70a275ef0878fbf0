"""Channel models: Rayleigh, Rician with array geometry, and channels from a file."""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_normal, power
from risce._errors import RisceError
from risce.link import FRAME_MEMORY_BUDGET, Link
from risce.model.channels import Channels
from risce.model.states import random_moments
from risce.simulation.channel_files import read_channels
from risce.simulation.paths import Fading, Paths, exponential_profile, fading_from, flat_paths
from risce.simulation.snapshot import Snapshot

# Samples have single precision, which holds their power only if the path's lies within this range.
_POWER_RANGE = 1e-28, 1e28
# A direction that the link leaves open is drawn from a sector in front of the array: +- (azimuth, elevation).
_SECTOR_DEG = np.array([60, 30])
# The base station's antennas stand in a line, this many wavelengths apart.
ANTENNA_SPACING = 0.5


def steering(shape: tuple[int, int], spacing: float, azimuth: float, elevation: float) -> Array:
    """A planar array's response, row by row, to a wave from a direction in degrees off broadside."""
    azimuth, elevation = np.radians([azimuth, elevation])
    rows, columns = np.indices(shape).reshape(2, -1)
    path_differences = rows * np.sin(elevation) + columns * np.sin(azimuth) * np.cos(elevation)
    return np.exp(2j * np.pi * spacing * path_differences)


def link_seeds(link: Link) -> list[np.random.SeedSequence]:
    """Those of a simulated link's channels and of its noise."""
    return np.random.SeedSequence(link.settings.simulation.seed).spawn(2)


class ChannelModel:
    """The true channels of a simulated link, which stand still between calls to `advance`."""

    def __init__(self, link: Link, rng: np.random.Generator) -> None:
        self._link = link
        self._rng = rng
        simulation = link.settings.simulation
        self._delays, self._shares = exponential_profile(simulation.delay_spread, link.sample_rate)
        direct = None
        if simulation.channel in ("rayleigh", "rician"):
            first, second = self._draw_hops()
        else:
            ris_to_bs, users_to_ris, direct = read_channels(link, rng)
            first = fading_from(ris_to_bs, simulation.bs_coherence_time)
            second = fading_from(users_to_ris, simulation.user_coherence_time)
        user_power_db = np.array(simulation.user_power_db or (0.0,) * link.users)
        self._amplitudes = 10 ** (user_power_db / 20)
        self.surface_power = _surface_power(link, first.paths, second.paths)
        """The mean user's power through the surface at one antenna, under a random pattern: the S of SNR."""
        weakest, strongest = _POWER_RANGE
        if not weakest < self.surface_power < strongest:
            raise RisceError(
                "simulation.channel: the path through the surface is zero or out of range; scale the arrays"
            )
        self.parts = first, second, self._direct_path(direct)
        """ris_to_bs, users_to_ris and the direct path."""
        self.snapshot = self._current()
        """A new object after each change."""

    @property
    def channels(self) -> Channels:
        """At the carrier."""
        return self.snapshot.carrier

    @property
    def band(self) -> Channels:
        """(F, ...), at `link.frequencies_hz`."""
        return self.snapshot.band

    def at(self, frequencies_hz: ArrayLike) -> Channels:
        """(F, ...), at any offsets from the carrier. Those of several axes are flattened."""
        return self.snapshot.at(np.asarray(frequencies_hz, float).ravel())

    def noise_var(self, snr_db: float) -> float:
        """The noise power of one sample."""
        return self.surface_power * 10 ** (-snr_db / 10)

    def advance(self, seconds: float) -> None:
        moved = [part.advance(seconds, self._rng) for part in self.parts]
        if any(moved):
            self.snapshot = self._current()

    def _current(self) -> Snapshot:
        first, second, direct = (part.paths for part in self.parts)
        return Snapshot(self._link, first, second.scaled(self._amplitudes), direct.scaled(self._amplitudes))

    def _draw_paths(self, rows: int, columns: int) -> Paths:
        """Independent Rayleigh paths of unit power each, at the profile's delays."""
        count = len(self._delays)
        if count * rows * columns * np.dtype(complex).itemsize > FRAME_MEMORY_BUDGET:
            raise RisceError(
                f"simulation.delay_spread needs {count} paths, too many for a link of this size; "
                "lower it, antennas, users, surface.rows or surface.columns"
            )
        return Paths(complex_normal(self._rng, count, rows, columns), self._delays)

    def _draw_hops(self) -> tuple[Fading, Fading]:
        link = self._link
        simulation = self._link.settings.simulation
        first_scattered = self._draw_paths(link.antennas, link.elements)
        second_scattered = self._draw_paths(link.elements, link.users)
        first, second = self._lines_of_sight()
        fixed_share = 0.0
        if simulation.channel == "rician":
            fixed_share = 1 / (1 + 10 ** (-simulation.rician_k_db / 10))
        spread = np.sqrt((1 - fixed_share) * self._shares)
        in_sight = np.zeros_like(spread)
        in_sight[0] = np.sqrt(fixed_share)
        return (
            Fading(in_sight * first, spread, first_scattered, simulation.bs_coherence_time),
            Fading(in_sight * second, spread, second_scattered, simulation.user_coherence_time),
        )

    def _lines_of_sight(self) -> tuple[Array, Array]:
        """Both hops without scattering. Every direction is drawn, so that giving one does not change the others."""
        link = self._link
        simulation = link.settings.simulation
        grid = link.settings.surface.shape
        drawn = self._rng.uniform(-_SECTOR_DEG, _SECTOR_DEG, (link.users + 2, 2))
        bs_direction = simulation.bs_direction or drawn[0]
        surface_direction = drawn[1]  # as the base station sees it
        user_directions = simulation.user_directions or drawn[2:]
        towards_bs = steering(grid, simulation.spacing, *bs_direction)
        towards_surface = steering((1, link.antennas), ANTENNA_SPACING, *surface_direction)
        towards_users = [steering(grid, simulation.spacing, *direction) for direction in user_directions]
        return np.outer(towards_surface, towards_bs), np.column_stack(towards_users)

    def _direct_path(self, from_file: Paths | None) -> Fading:
        link = self._link
        simulation = self._link.settings.simulation
        direct = from_file or self._draw_paths(link.antennas, link.users).scaled(np.sqrt(self._shares))
        mean_power = _powers(link, direct).mean()
        if simulation.direct_db is not None and mean_power:
            wanted_power = self.surface_power * 10 ** (simulation.direct_db / 10)
            direct = direct.scaled(np.sqrt(wanted_power / mean_power))
        elif simulation.blockage_db is None:
            direct = flat_paths(np.zeros((link.antennas, link.users), complex))
            return fading_from(direct, simulation.user_coherence_time)
        elif from_file is None:
            raise RisceError(
                "simulation.blockage_db needs a channel file with a `direct` array; use simulation.direct_db"
            )
        blockage_db = simulation.blockage_db or 0
        shares = None if from_file else self._shares
        return fading_from(direct.scaled(10 ** (-blockage_db / 20)), simulation.user_coherence_time, shares)


def _powers(link: Link, paths: Paths) -> Array:
    """(F, rows, columns) at the link's subcarriers, or at one of them if that stands for all."""
    return power(paths.gains if paths.is_flat else paths.at(link.frequencies_hz))


def _surface_power(link: Link, ris_to_bs: Paths, users_to_ris: Paths) -> float:
    """The mean over the link's subcarriers."""
    leaving = _powers(link, ris_to_bs).mean(axis=1, keepdims=True)
    arriving = _powers(link, users_to_ris).mean(axis=2, keepdims=True)
    mean, variance = random_moments(link.states)
    return float((leaving @ arriving).mean()) * (abs(mean) ** 2 + variance)
