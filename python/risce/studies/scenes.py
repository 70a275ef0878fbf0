"""The channels on which `gr-risce compare` sets the methods against each other."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from risce._arrays import Array, complex_normal, power
from risce._errors import RisceError
from risce._files import read_arrays
from risce.beamforming.estimate_error import error_variance
from risce.beamforming.phases import optimize_phases
from risce.beamforming.precoders import precoder, sum_rate
from risce.beamforming.scheduler import schedule
from risce.link import Link
from risce.model.channels import Channels
from risce.model.estimate import Estimate
from risce.simulation.channel_model import ChannelModel

ANTENNAS = 8
USERS = 4
SURFACE = {"rows": 8, "columns": 8}
ELEMENTS = SURFACE["rows"] * SURFACE["columns"]
TRAINING_SNR_DB = 20
DOWNLINK_SNR_DB = 10
RICIAN_K_DB = 20


@dataclass(frozen=True)
class Scene:
    """A kind of channel to draw from, and its title in the figures."""

    title: str
    channel: str
    """As `simulation.channel` in a link file."""
    users: int = USERS

    @cached_property
    def _link(self) -> Link:
        simulation = {"channel": self.channel, "rician_k_db": RICIAN_K_DB}
        return Link(antennas=ANTENNAS, users=self.users, surface=SURFACE, simulation=simulation)

    def moving_users(self, rng: np.random.Generator) -> Iterator[Channels]:
        """One `ris_to_bs` with ever new users, scaled so that the mean user arrives with a power of 1."""
        ris_to_bs = ChannelModel(self._link, rng).channels.ris_to_bs
        ris_to_bs = ris_to_bs / np.sqrt(power(ris_to_bs).mean())
        while True:
            users = ChannelModel(self._link, rng).channels.users_to_ris
            arriving = power(ris_to_bs).mean(axis=0) @ power(users).mean(axis=1)
            yield Channels(ris_to_bs, users / np.sqrt(arriving), np.zeros((ANTENNAS, self.users), complex))


RAYLEIGH = Scene("Rayleigh", "rayleigh")
LINE_OF_SIGHT = Scene(f"Line of sight (Rician, {RICIAN_K_DB} dB)", "rician")


def file_scene(path: Path) -> Scene:
    """The scene in a channel file, which is tried here so that no worker meets a bad one."""
    shapes = {name: array.shape for name, array in read_arrays(path, with_fields=True).items()}
    antennas = _beside_the_elements(shapes.get("ris_to_bs", ()))
    users = _beside_the_elements(shapes.get("users_to_ris", ()))
    if antennas < ANTENNAS or users <= USERS:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "no arrays"
        raise RisceError(
            f"--channels needs ris_to_bs ({ANTENNAS} or more antennas, {ELEMENTS}) and users_to_ris ({ELEMENTS}, "
            f"more than {USERS} users to draw from), but {path} has {found}"
        )
    scene = Scene(f"Channels from {path.name}", str(path.absolute()))
    try:
        next(scene.moving_users(np.random.default_rng(0)))
    except RisceError as error:
        raise RisceError(str(error).replace("simulation.channel", "--channels", 1)) from None
    return scene


def _beside_the_elements(shape: tuple[int, ...]) -> int:
    """A hop's antennas or users, or 0 if it does not fit. The channel model turns a hop that was saved transposed."""
    if len(shape) != 2 or ELEMENTS not in shape:
        return 0
    return shape[0] if shape[1] == ELEMENTS else shape[1]


def _noise_var(snr_db: float) -> float:
    return float(10 ** (-snr_db / 10))


def observe(truth: Channels, phi: Array, rng: np.random.Generator, snr_db: float = TRAINING_SNR_DB) -> Array:
    """A despread frame (P, K, M)."""
    clean = truth.under(phi)
    return clean + np.sqrt(_noise_var(snr_db)) * complex_normal(rng, *clean.shape)


def cascade_nmse(found: Channels, truth: Channels) -> float:
    return float(power(found.cascade - truth.cascade).sum() / power(truth.cascade).sum())


def steered_rate(
    found: Channels,
    truth: Channels,
    objective: str,
    bits: int | None = None,
    snr_db: float = DOWNLINK_SNR_DB,
) -> float:
    """The sum rate on the true channels, when the surface and the precoder follow the estimate."""
    pattern = optimize_phases(found.ris_to_bs, found.users_to_ris, _noise_var(snr_db), objective, bits)
    believed = (found.ris_to_bs * pattern) @ found.users_to_ris
    return precoded_rate(believed, truth.under(pattern), snr_db)


def scheduled_rate(found: Estimate, truth: Channels) -> float:
    """As `steered_rate`, when the users and their powers follow the estimate too."""
    noise = _noise_var(DOWNLINK_SNR_DB)
    error_var = float(error_variance(found.take(None), found.predicted_nmse, np.ones(ELEMENTS)))
    chosen = schedule(found.ris_to_bs, found.users_to_ris, noise, error_var=error_var)
    return sum_rate(truth.under(chosen.pattern), chosen.weights, noise)


def precoded_rate(believed: Array, true: Array, snr_db: float = DOWNLINK_SNR_DB) -> float:
    noise = _noise_var(snr_db)
    return sum_rate(true, precoder(believed, "mmse", noise), noise)
