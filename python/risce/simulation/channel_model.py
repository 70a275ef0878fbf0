"""Channel models: Rayleigh, Rician with array geometry, and channels from a file."""

import numpy as np

from risce._arrays import Array, complex_array, complex_normal, power
from risce._errors import RisceError
from risce._files import read_arrays
from risce.link import Link
from risce.model.channels import Channels
from risce.model.states import random_moments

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


class _Fading:
    """A fixed part plus a scattered part that forgets itself as exp(-time / coherence_time)."""

    def __init__(self, fixed: Array, spread: Array, scattered: Array, coherence_time: float | None) -> None:
        self._fixed = fixed
        self._spread = spread
        self._scattered = scattered
        self._coherence_time = coherence_time

    @property
    def value(self) -> Array:
        return self._fixed + self._spread * self._scattered

    def advance(self, seconds: float, rng: np.random.Generator) -> bool:
        """Let time pass, and return whether the value has changed."""
        if self._coherence_time is None:
            return False
        kept = np.exp(-seconds / self._coherence_time) if self._coherence_time else 0.0
        fresh = complex_normal(rng, *self._scattered.shape)
        self._scattered = kept * self._scattered + np.sqrt(1 - kept**2) * fresh
        return True


class ChannelModel:
    """The true channels of a simulated link, which stand still between calls to `advance`."""

    def __init__(self, link: Link, rng: np.random.Generator) -> None:
        self._link = link
        self._rng = rng
        simulation = link.settings.simulation
        if simulation.channel in ("rayleigh", "rician"):
            self._hops = self._draw_hops()
            direct = None
        else:
            self._hops, direct = self._read_hops()
        user_power_db = np.array(simulation.user_power_db or (0.0,) * link.users)
        self._amplitudes = 10 ** (user_power_db / 20)
        first, second = (hop.value for hop in self._hops)
        self.surface_power = float(power(first).mean(axis=0) @ power(second).mean(axis=1)) * _mean_square(link)
        """The mean user's power through the surface at one antenna, under a random pattern: the S of SNR."""
        weakest, strongest = _POWER_RANGE
        if not weakest < self.surface_power < strongest:
            raise RisceError(
                "simulation.channel: the path through the surface is zero or out of range; scale the arrays"
            )
        self._direct = self._direct_path(direct)
        self.channels = self._current()

    def noise_var(self, snr_db: float) -> float:
        """The noise power of one sample."""
        return self.surface_power * 10 ** (-snr_db / 10)

    def advance(self, seconds: float) -> None:
        moved = [part.advance(seconds, self._rng) for part in (*self._hops, self._direct)]
        if any(moved):
            self.channels = self._current()

    def _current(self) -> Channels:
        first, second = (hop.value for hop in self._hops)
        second = second * self._amplitudes
        direct = self._direct.value * self._amplitudes
        if self._link.settings.surface.dead:
            # A dead element rests in state 0, so what it reflects is part of the direct path.
            dead = dead_share(self._link)
            states = self._link.states
            resting = 1 if states is None else states[0]
            direct = direct + (first * dead * resting) @ second
            first = first * (1 - dead)
        return Channels(first, second, direct)

    def _draw_hops(self) -> tuple[_Fading, _Fading]:
        link = self._link
        rng = self._rng
        simulation = self._link.settings.simulation
        first_scattered = complex_normal(rng, link.antennas, link.elements)
        second_scattered = complex_normal(rng, link.elements, link.users)
        first, second = self._lines_of_sight()
        fixed_share = 0.0
        if simulation.channel == "rician":
            fixed_share = 1 / (1 + 10 ** (-simulation.rician_k_db / 10))
        spread = np.sqrt(np.array(1 - fixed_share))
        return (
            _Fading(np.sqrt(fixed_share) * first, spread, first_scattered, simulation.bs_coherence_time),
            _Fading(np.sqrt(fixed_share) * second, spread, second_scattered, simulation.user_coherence_time),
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

    def _read_hops(self) -> tuple[tuple[_Fading, _Fading], Array | None]:
        simulation = self._link.settings.simulation
        try:
            first, second, direct = _read_channels(self._link, self._rng)
        except RisceError as error:
            raise RisceError(f"simulation.channel: {error}") from None
        hops = (
            _from_file(first, simulation.bs_coherence_time),
            _from_file(second, simulation.user_coherence_time),
        )
        return hops, direct

    def _direct_path(self, from_file: Array | None) -> _Fading:
        link = self._link
        simulation = self._link.settings.simulation
        direct = complex_normal(self._rng, link.antennas, link.users) if from_file is None else from_file
        if simulation.direct_db is not None and direct.any():
            wanted_power = self.surface_power * 10 ** (simulation.direct_db / 10)
            direct = direct * np.sqrt(wanted_power / power(direct).mean())
        elif simulation.blockage_db is None:
            direct = np.zeros_like(direct)
        elif from_file is None:
            raise RisceError(
                "simulation.blockage_db needs a channel file with a `direct` array; use simulation.direct_db"
            )
        blockage_db = simulation.blockage_db or 0
        return _from_file(direct * 10 ** (-blockage_db / 20), simulation.user_coherence_time)


def dead_share(link: Link) -> Array:
    """(N,): the share of each group's elements that are dead."""
    surface = link.settings.surface
    groups = np.unique(surface.dead, axis=0) // surface.group
    share = np.zeros(surface.shape)
    np.add.at(share, tuple(groups.T), 1 / np.prod(surface.group))
    return share.ravel()


def _mean_square(link: Link) -> float:
    mean, variance = random_moments(link.states)
    return abs(mean) ** 2 + variance


def _from_file(values: Array, coherence_time: float | None) -> _Fading:
    """Given values, which fade away into Rayleigh ones of the same mean power in each column."""
    spread = np.sqrt(power(values).mean(axis=0))
    return _Fading(np.zeros(()), spread, values / np.where(spread, spread, 1), coherence_time)


def _read_channels(link: Link, rng: np.random.Generator) -> tuple[Array, Array, Array | None]:
    """The file's ris_to_bs, users_to_ris and direct path, for the link's antennas and users."""
    path = link.settings.simulation.channel
    arrays = read_arrays(path)
    if not {"ris_to_bs", "users_to_ris"} <= set(arrays):
        raise RisceError(f"{path} needs arrays named ris_to_bs and users_to_ris, but has {', '.join(arrays)}")
    first = complex_array("ris_to_bs", arrays["ris_to_bs"], "antennas, elements")
    second = complex_array("users_to_ris", arrays["users_to_ris"], "elements, users")
    if not first.shape[1] == len(second) == link.elements:
        raise RisceError(
            f"{path} has ris_to_bs {first.shape} and users_to_ris {second.shape}, but surface.rows and "
            f"surface.columns give {link.elements} elements; make them agree"
        )
    if len(first) < link.antennas or second.shape[1] < link.users:
        raise RisceError(
            f"{path} has {len(first)} antennas and {second.shape[1]} users; lower antennas or users to fit"
        )
    available = second.shape[1]
    users = _chosen_users(link, available, rng)
    direct = None
    if "direct" in arrays:
        direct = complex_array("direct", arrays["direct"], "antennas, users")
        if direct.shape != (len(first), available):
            raise RisceError(f"direct in {path} must have shape {(len(first), available)}, not {direct.shape}")
        direct = direct[: link.antennas, users]
    return first[: link.antennas], second[:, users], direct


def _chosen_users(link: Link, available: int, rng: np.random.Generator) -> Array:
    """Which of a file's `available` users the link has."""
    simulation = link.settings.simulation
    if simulation.file_users is None:
        return np.sort(rng.choice(available, link.users, replace=False))
    if max(simulation.file_users) >= available:
        raise RisceError(f"simulation.file_users must count from 0 to {available - 1} for {simulation.channel}")
    return np.array(simulation.file_users)
