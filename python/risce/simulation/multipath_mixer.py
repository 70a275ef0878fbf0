"""The mixer for channels that vary with frequency. With x the users' samples between their instants too,

    y(t) = direct * x + sum over a of ris_to_bs[a] diag(phi(t - delay[a])) (users_to_ris * x)(t - delay[a])

Under one pattern this is one FIR filter for each antenna and user. The filter is kept in parts, by the delay from the
surface to the base station, since a switch reaches the antennas over each path in turn.
"""

import math
from collections.abc import Sequence

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.link import FRAME_MEMORY_BUDGET, Link
from risce.model.channels import Channels
from risce.simulation.impairments.base import Impairment
from risce.simulation.interpolation import Interpolator
from risce.simulation.mixer import Mixer
from risce.simulation.mixing import mix_filtered
from risce.simulation.paths import Paths
from risce.simulation.snapshot import Snapshot, dead_share, reflections, state_delays

# A switch arrives sample by sample, or in this many coarser steps after the first, since each is a filter to hold.
_MOST_STEPS = 16
# Filters are designed for as many patterns at once as keep the largest array to this many values, within the cache.
_BATCH_VALUES = 2**18
# Designing a frame's filters takes about ten seconds at this many multiplications. Fading repeats that in each frame.
_MOST_WORK = 2**36


class MultipathMixer(Mixer):
    """Here an uplink is a filter (G, K, taps * M) in G parts."""

    def __init__(self, link: Link, impairments: Sequence[Impairment], snapshot: Snapshot) -> None:
        super().__init__(link, impairments)
        interpolator = Interpolator(link, *_delay_range(snapshot))
        self.past = interpolator.past
        self.ahead = interpolator.ahead
        self._frequencies_hz = interpolator.frequencies * link.sample_rate
        self._lags, self._part_of_path = np.unique(_lags(snapshot), return_inverse=True)
        _check_cost(link, len(self._lags), interpolator)
        self._design = interpolator.design().astype(np.complex64)
        shape = len(self._lags), link.antennas, interpolator.length * link.users
        self._uplinks = np.zeros((1, *shape), np.complex64)

    @property
    def channel(self) -> Array:
        return self.taps(self.latest).sum(axis=0)

    def taps(self, uplink: Array) -> Array:
        return uplink.sum(axis=0).reshape(self._link.antennas, -1, self._link.users).swapaxes(0, 1)[::-1]

    def channels_of(self, snapshot: Snapshot) -> Channels:
        """With the leading axes (Q, G), of the frequencies that the filters are fitted at and of their parts."""
        whole = snapshot.around_surface(self._frequencies_hz)
        paths = snapshot.ris_to_bs.scaled(1 - dead_share(self._link))
        members = [self._part_of_path == part for part in range(len(self._lags))]
        parts = [Paths(paths.gains[each], paths.delays[each]).at(self._frequencies_hz) for each in members]
        direct = np.zeros((len(whole.direct), len(parts), *whole.direct.shape[1:]), complex)
        direct[:, 0] = whole.direct  # no switch changes it, so any part may carry it
        return Channels(np.stack(parts, axis=1), whole.users_to_ris[:, None], direct)

    def uplinks(self, channels: Channels, patterns: Array) -> Array:
        if patterns.ndim == 1:
            return self.uplinks(channels, patterns[None])[0]
        filters = np.empty((len(patterns), *self._uplinks.shape[1:]), np.complex64)
        batch = max(_BATCH_VALUES // max(channels.direct.size, channels.users_to_ris.size), 1)
        for first in range(0, len(patterns), batch):
            responses = self._responses(channels, patterns[first : first + batch])
            taps = np.tensordot(responses, self._design, (1, 0))
            # Single precision leaves an error of 1e-4, and the carrier's response should be exact.
            taps[..., self.past] += responses[:, len(self._design) // 2] - taps.sum(axis=-1)
            filters[first : first + batch] = taps.swapaxes(-1, -2).reshape(-1, *filters.shape[1:])
        return filters

    def switch(self, now: int, times: Array, uplinks: Array) -> None:
        # Earlier patterns stay for as long as they echo, and so does the one from which the oldest of them settles.
        earlier = np.minimum(self._switches, times[0] if len(times) else now)
        forgotten = max(int(np.searchsorted(earlier, now - self._lags[-1])) - 1, 0)
        self._switches = np.concatenate([earlier[forgotten:], times])
        self._uplinks = np.concatenate([self._uplinks[forgotten:], uplinks])

    def mix(self, sent: Array, time: int, noise: Array) -> Array:
        parts = np.array([sent.real.T, sent.imag.T], order="C")
        settling = self._link.settings.faults.settling
        return mix_filtered(parts, time, self._uplinks, self._lags, self._switches, settling, noise)

    def _responses(self, channels: Channels, patterns: Array) -> Array:
        """(P, Q, G, K, M) under `patterns` (P, N), without the cascade, which would be far larger."""
        frequencies, parts, antennas, elements = channels.ris_to_bs.shape
        applied = reflections(self._link, patterns, self._frequencies_hz).astype(np.complex64)
        arriving = channels.users_to_ris.astype(np.complex64).swapaxes(-1, -2)
        reflected = (applied[:, :, None] * arriving).reshape(frequencies, -1, elements)
        ris_to_bs = channels.ris_to_bs.astype(np.complex64).reshape(frequencies, -1, elements)
        through_surface = ris_to_bs @ reflected.swapaxes(-1, -2)
        responses = np.moveaxis(through_surface.reshape(frequencies, parts, antennas, len(patterns), -1), 3, 0)
        responses += channels.direct.astype(np.complex64)
        for impairment in self._impairments:
            impairment.at_surface(responses, channels, patterns)
        return responses


def _delay_range(snapshot: Snapshot) -> tuple[float, float]:
    """The first and the last arrival from any user, in samples."""
    steps = snapshot.users_to_ris.delays, state_delays(snapshot.link), snapshot.ris_to_bs.delays
    earliest = min(sum(delays.min() for delays in steps), snapshot.direct.delays.min())
    latest = max(sum(delays.max() for delays in steps), snapshot.direct.delays.max())
    return earliest * snapshot.link.sample_rate, latest * snapshot.link.sample_rate


def _lags(snapshot: Snapshot) -> Array:
    """For each path to the base station, the whole samples after which it shows a switch."""
    delays = np.maximum(snapshot.ris_to_bs.delays[:, 0] * snapshot.link.sample_rate, 0)
    lags = np.rint(delays).astype(np.int64)
    if len(np.unique(lags)) <= _MOST_STEPS + 1:
        return lags
    step = math.ceil(np.ptp(lags) / _MOST_STEPS)
    return lags.min() + step * np.rint((lags - lags.min()) / step).astype(np.int64)


def _check_cost(link: Link, parts: int, interpolator: Interpolator) -> None:
    filters = len(link.layouts[0].kinds) * parts * link.antennas * link.users
    frequencies = len(interpolator.frequencies)
    filter_bytes = filters * interpolator.length * np.dtype(np.complex64).itemsize
    channel_bytes = frequencies * max(parts * link.antennas, link.users) * link.elements * np.dtype(complex).itemsize
    work = filters * frequencies * (link.elements + interpolator.length)
    if max(filter_bytes, channel_bytes) > FRAME_MEMORY_BUDGET or work > _MOST_WORK:
        raise RisceError(
            f"filters of {interpolator.length} taps are too costly to simulate on this link; shorten "
            "simulation.delay_spread or the delays in simulation.channel, or lower antennas, users or training.patterns"
        )
