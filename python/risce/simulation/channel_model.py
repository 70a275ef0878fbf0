"""Channel models: Rayleigh, Rician with array geometry, and channels from a file."""

import numpy as np

from risce._arrays import Array, complex_array, complex_normal, power
from risce._errors import RisceError
from risce._files import read_arrays
from risce.link import Link
from risce.model.channels import Channels
from risce.model.states import random_moments


def steering(shape: tuple[int, int], spacing: float, azimuth: float, elevation: float) -> Array:
    """A planar array's response, row by row, to a wave from a direction in degrees off broadside."""
    azimuth, elevation = np.radians([azimuth, elevation])
    rows, columns = np.indices(shape).reshape(2, -1)
    return np.exp(2j * np.pi * spacing * (rows * np.sin(elevation) + columns * np.sin(azimuth) * np.cos(elevation)))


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
        if self._coherence_time is None:
            return False
        kept = np.exp(-seconds / self._coherence_time) if self._coherence_time else 0.0
        self._scattered = kept * self._scattered + np.sqrt(1 - kept**2) * complex_normal(rng, *self._scattered.shape)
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
        self._amplitudes = 10 ** (np.array(simulation.user_power_db or (0.0,) * link.users) / 20)
        first, second = (hop.value for hop in self._hops)
        self.surface_power = float(power(first).mean(axis=0) @ power(second).mean(axis=1)) * _mean_square(link)
        """The mean user's power through the surface at one antenna, under a random pattern: the S of SNR."""
        if not 1e-28 < self.surface_power < 1e28:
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
            dead = _dead_share(self._link)
            states = self._link.states
            direct = direct + (first * dead * (1 if states is None else states[0])) @ second
            first = first * (1 - dead)
        return Channels(first, second, direct)

    def _draw_hops(self) -> tuple[_Fading, _Fading]:
        link = self._link
        rng = self._rng
        simulation = self._link.settings.simulation
        scattered = (
            complex_normal(rng, link.antennas, link.elements),
            complex_normal(rng, link.elements, link.users),
        )
        share = 1 / (1 + 10 ** (-simulation.rician_k_db / 10)) if simulation.channel == "rician" else 0.0
        drawn = rng.uniform((-60, -30), (60, 30), (link.users + 2, 2))
        grid = link.settings.surface.shape
        spacing = simulation.spacing
        towards_bs = steering(grid, spacing, *(simulation.bs_direction or drawn[0]))
        first = np.outer(steering((1, link.antennas), 0.5, *drawn[1]), towards_bs)
        second = np.column_stack([steering(grid, spacing, *user) for user in simulation.user_directions or drawn[2:]])
        spread = np.sqrt(np.array(1 - share))
        return (
            _Fading(np.sqrt(share) * first, spread, scattered[0], simulation.bs_coherence_time),
            _Fading(np.sqrt(share) * second, spread, scattered[1], simulation.user_coherence_time),
        )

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
            direct = direct * np.sqrt(self.surface_power * 10 ** (simulation.direct_db / 10) / power(direct).mean())
        elif simulation.blockage_db is None:
            direct = np.zeros_like(direct)
        elif from_file is None:
            raise RisceError(
                "simulation.blockage_db needs a channel file with a `direct` array; use simulation.direct_db"
            )
        return _from_file(direct * 10 ** (-(simulation.blockage_db or 0) / 20), simulation.user_coherence_time)


def _dead_share(link: Link) -> Array:
    surface = link.settings.surface
    share = np.zeros(surface.shape)
    np.add.at(share, tuple((np.unique(surface.dead, axis=0) // surface.group).T), 1 / np.prod(surface.group))
    return share.ravel()


def _mean_square(link: Link) -> float:
    mean, variance = random_moments(link.states)
    return abs(mean) ** 2 + variance


def _from_file(values: Array, coherence_time: float | None) -> _Fading:
    """Given values, which fade away into Rayleigh ones of the same mean power in each column."""
    spread = np.sqrt(power(values).mean(axis=0))
    return _Fading(np.zeros(()), spread, values / np.where(spread, spread, 1), coherence_time)


def _read_channels(link: Link, rng: np.random.Generator) -> tuple[Array, Array, Array | None]:
    simulation = link.settings.simulation
    path = simulation.channel
    arrays = read_arrays(simulation.channel)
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
    if simulation.file_users is None:
        users = np.sort(rng.choice(available, link.users, replace=False))
    elif max(simulation.file_users) < available:
        users = np.array(simulation.file_users)
    else:
        raise RisceError(f"simulation.file_users must count from 0 to {available - 1} for {path}")
    direct = None
    if "direct" in arrays:
        direct = complex_array("direct", arrays["direct"], "antennas, users")
        if direct.shape != (len(first), available):
            raise RisceError(f"direct in {path} must have shape {(len(first), available)}, not {direct.shape}")
        direct = direct[: link.antennas, users]
    return first[: link.antennas], second[:, users], direct
