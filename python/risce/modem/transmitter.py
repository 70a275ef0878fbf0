"""The base station's transmitter: each user's packets in, the antennas' samples for one pause of the uplink out."""

from dataclasses import replace

import numpy as np

from risce._arrays import Array, decibels, power
from risce._errors import RisceError
from risce.beamforming.amplitude import pilot_peak
from risce.beamforming.precoders import band_sinr
from risce.beamforming.weights import downlink_weights, predicted_sinr
from risce.link import Link
from risce.model.decision import Decision
from risce.modem.adaptation import Adaptation
from risce.modem.carriers import CarrierMap
from risce.modem.coding import CodeParts
from risce.modem.deliveries import UserReport
from risce.modem.grid import MOST_SYMBOLS
from risce.modem.header import Header
from risce.modem.packets import PacketQueue
from risce.modem.schemes import STURDIEST, Scheme, best_scheme
from risce.modem.user_format import UserFormat

# OFDM's peaks are rare beyond this, in amplitude over the mean. Clipping them there costs less than -45 dB.
_CREST_FACTOR = 3.0
# The users' filters and timing need a little silence after the last symbol.
_END_SAMPLES = 16


class Transmitter:
    """On a radio the samples keep to a full scale of 1. In a simulation they have a power of 1, like a user's pilot."""

    def __init__(self, link: Link, parts: CodeParts) -> None:
        settings = link.settings.downlink
        pause_samples = link.settings.downlink_samples
        self._formats = [UserFormat(link, user, parts) for user in range(link.users)]
        self._grid = self._formats[0].grid
        self._opening = self._formats[0].opening_symbols
        self._to_carriers = CarrierMap(link, self._grid)
        self._to_mirrored_carriers = CarrierMap(link, self._grid, mirrored=True)
        self._pilot_level = 1 / pilot_peak(link) if link.settings.radio else None
        self._margin_db = settings.margin_db
        self._adaptation = Adaptation(link.users)
        self._shape = link.antennas, pause_samples
        self._symbols = (pause_samples - _END_SAMPLES) // self._grid.symbol_samples
        if self._symbols <= self._opening:
            least = (self._opening + 1) * self._grid.symbol_samples + _END_SAMPLES
            key = f"{'radio' if link.settings.radio else 'simulation'}.downlink_samples"
            raise RisceError(f"{key} = {pause_samples} leaves no room for data; set it to {least} or more")
        self.queues = [PacketQueue(settings.queue_bytes) for _ in range(link.users)]
        self.least_bytes = self._formats[0].coder.capacity(min(self._symbols, MOST_SYMBOLS) - self._opening, STURDIEST)
        """What a pause carries to a user who is served at all."""

    def learn(self, report: UserReport) -> None:
        self._adaptation.learn(report, self.queues[report.user].refused)

    def queue_figures(self) -> dict[str, Array]:
        """For each user: the bytes of room, and the packets that are queued, finished and, of those, refused."""
        rows = [(queue.room, len(queue), queue.finished, queue.refused) for queue in self.queues]
        return dict(zip(("room", "queued", "finished", "refused"), np.array(rows).T, strict=True))

    def send(self, decision: Decision, band: Array, kind: str) -> Array:
        """A pause's samples (K, n), for the downlink's `band` (F, K, M) under the precoder of this `kind`."""
        weights, sinrs = self._precode(decision, band, kind)
        predicted_db = decibels(band_sinr(sinrs))
        usable = sinrs * 10 ** ((self._adaptation.corrections_db - self._margin_db) / 10)
        served = np.flatnonzero(weights.any(axis=(0, 1))).tolist()
        schemes = {user: best_scheme(usable[:, user]) for user in served}
        samples = np.zeros(self._shape, np.complex64)
        used = 0
        while (room := min(self._symbols - used, MOST_SYMBOLS)) > self._opening:
            # The first burst goes to every user with any power, so that each can measure its SINR and count its losses.
            bursts = {
                user: self._burst(user, scheme, predicted_db[user], room)
                for user, scheme in schemes.items()
                if not used or (scheme and self.queues[user])
            }
            if not bursts:
                break
            burst = self._grid.modulate(_precoded(bursts, weights))
            first = used * self._grid.symbol_samples
            samples[:, first : first + burst.shape[1]] = burst
            used += burst.shape[1] // self._grid.symbol_samples
        return samples

    def _precode(self, decision: Decision, band: Array, kind: str) -> tuple[Array, Array]:
        """The weights (carriers, K, M) as they are sent, and the SINRs (carriers, M) that they should give."""
        decision = replace(decision, noise_var=decision.noise_var * self._grid.share)
        weights = downlink_weights(self._to_carriers(band), decision, kind)
        expected = self._to_mirrored_carriers(band)
        if self._pilot_level is None:
            return weights, predicted_sinr(expected, weights, decision)
        strongest = power(weights).sum(axis=2).mean(axis=0).max()
        scale = 1 / (_CREST_FACTOR * np.sqrt(strongest or 1))
        decision = replace(decision, noise_var=decision.noise_var * (self._pilot_level / scale) ** 2)
        return scale * weights, predicted_sinr(expected, weights, decision)

    def _burst(self, user: int, scheme: Scheme | None, predicted_db: float, symbols: int) -> Array:
        form = self._formats[user]
        load = self.queues[user].take(form.coder.capacity(symbols - self._opening, scheme) if scheme else 0)
        header = Header(scheme or STURDIEST, predicted_db, len(load.data), load.rest, load.number)
        return form.points(header, load.data)


def _precoded(bursts: dict[int, Array], weights: Array) -> Array:
    """The antennas' points (K, symbols, carriers), of each user's (symbols, carriers)."""
    longest = max(bursts.values(), key=len)
    points = np.zeros((longest.shape[1], len(bursts), len(longest)), np.complex64)
    for row, burst in enumerate(bursts.values()):
        points[:, row, : len(burst)] = burst.T
    return (weights[..., list(bursts)].astype(np.complex64) @ points).transpose(1, 2, 0)
