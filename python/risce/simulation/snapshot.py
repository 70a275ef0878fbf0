"""A link's paths at one moment, and the channels that they give at any frequency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.channels import Channels
from risce.model.states import nearest_state
from risce.simulation.paths import Paths


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Both hops and the direct path, with the users' powers."""

    link: Link
    ris_to_bs: Paths
    users_to_ris: Paths
    direct: Paths

    @property
    def is_flat(self) -> bool:
        """Whether all frequencies see the same channels."""
        has_flat_paths = self.ris_to_bs.is_flat and self.users_to_ris.is_flat and self.direct.is_flat
        return has_flat_paths and not state_delays(self.link).any()

    @cached_property
    def band(self) -> Channels:
        """The truth at the link's subcarriers."""
        return self.at(self.link.frequencies_hz)

    @cached_property
    def carrier(self) -> Channels:
        return self.band.take(len(self.link.frequencies_hz) // 2)

    def at(self, frequencies_hz: Array) -> Channels:
        """The truth (F, ...): the channels that give the uplink under the link's nominal states."""
        channels = self.around_surface(frequencies_hz)
        states = self.link.states
        if states is None or not self.link.settings.simulation.state_delays:
            return channels
        # real state = scale * nominal state + offset, by least squares, which is exact for two states.
        line = np.column_stack([states, np.ones(len(states))])
        fitted = np.linalg.pinv(line) @ reflections(self.link, states, frequencies_hz).T
        scale, offset = fitted[:, :, None, None]
        direct = channels.direct + offset * (channels.ris_to_bs @ channels.users_to_ris)
        return Channels(scale * channels.ris_to_bs, channels.users_to_ris, direct)

    def around_surface(self, frequencies_hz: Array) -> Channels:
        """The channels (F, ...) that give the uplink under the surface's real `reflections`."""
        first = self.ris_to_bs.at(frequencies_hz)
        second = self.users_to_ris.at(frequencies_hz)
        direct = self.direct.at(frequencies_hz)
        link = self.link
        if link.settings.surface.dead:
            # A dead element rests in state 0, so what it reflects is part of the direct path.
            dead = dead_share(link)
            resting = np.ones((1, 1)) if link.states is None else link.states[None, :1]
            direct = direct + (first * dead * reflections(link, resting, frequencies_hz)) @ second
            first = first * (1 - dead)
        return Channels(first, second, direct)


def state_delays(link: Link) -> Array:
    """Each state's group delay in seconds, or one 0 for all."""
    return np.array(link.settings.simulation.state_delays or (0.0,))


def reflections(link: Link, coefficients: Array, frequencies_hz: Array) -> Array:
    """What nominal `coefficients` really are at each frequency: (F, ...), or (1, ...) if that makes no difference."""
    if link.states is None or not link.settings.simulation.state_delays:
        return coefficients[None]
    turns = np.exp(-2j * np.pi * np.outer(frequencies_hz, state_delays(link)))
    return coefficients * turns[:, nearest_state(coefficients, link.states)]


def dead_share(link: Link) -> Array:
    """(N,): the share of each group's elements that are dead."""
    surface = link.settings.surface
    share = np.zeros(surface.shape)
    if surface.dead:
        groups = np.unique(surface.dead, axis=0) // surface.group
        np.add.at(share, tuple(groups.T), 1 / np.prod(surface.group))
    return share.ravel()
