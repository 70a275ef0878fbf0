"""How far a simulated link spreads a signal in time."""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.simulation.channel_model import ChannelModel, link_seeds
from risce.simulation.paths import Fading, rms_spread
from risce.simulation.snapshot import state_delays

# What arrives after the longest significant delay has at most this share of the power (-30 dB).
_LATE_SHARE = 1e-3


class DelayExtent(NamedTuple):
    """In seconds, from a user to the base station. Both are 0 on a flat link."""

    rms: float
    longest: float
    """From the moment of sending, so that a file's first arrival counts too."""


def delay_extent(link: Link) -> DelayExtent:
    """The worst of any user, through the surface or past it. A strong direct path does not hide the surface's."""
    channel_seed, _ = link_seeds(link)
    first, second, direct = ChannelModel(link, np.random.default_rng(channel_seed)).parts
    states = state_delays(link)
    in_surface = states, np.ones(len(states))
    to_antennas = first.delays[:, 0], first.mean_powers.mean(axis=1)
    after_arrival = _in_series(to_antennas, in_surface)
    profiles = [_in_series(profile, after_arrival) for profile in _profiles(second)] + _profiles(direct)
    extents = [_extent(delays, powers) for delays, powers in profiles if powers.any()]
    return DelayExtent(max(each.rms for each in extents), max(each.longest for each in extents))


def _profiles(hop: Fading) -> list[tuple[Array, Array]]:
    """Each user's delays and their powers."""
    delays, powers = np.broadcast_arrays(hop.delays, hop.mean_powers)
    return list(zip(delays.T, powers.T, strict=True))


def _in_series(one: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
    return np.add.outer(one[0], other[0]).ravel(), np.outer(one[1], other[1]).ravel()


def _extent(delays: Array, powers: Array) -> DelayExtent:
    order = np.argsort(delays)
    arrived = np.cumsum(powers[order]) / powers.sum()
    last = order[np.searchsorted(arrived, 1 - _LATE_SHARE)]
    return DelayExtent(rms_spread(delays, powers), max(float(delays[last]), 0.0))
