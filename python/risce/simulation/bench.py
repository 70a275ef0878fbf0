"""The air around a virtual radio. Unlike `Air` it knows no frames: the surface changes whenever it is told to."""

import numpy as np

from risce._arrays import Array, complex_normal, power
from risce.link import Link
from risce.simulation.channel_model import ChannelModel, Channels

# The root mean square that one user gives at an antenna, against a full scale of 1.
_LEVEL = 0.01
_MISMATCH_DB = 1.5
_COUPLING = 0.1
_OWN_LEAKAGE = 4.0
_FADING_SECONDS = 0.02


class Bench:
    """A user that sends at `amplitude` has the link's simulated SNR. Samples are clipped at full scale."""

    def __init__(self, link: Link, amplitude: float) -> None:
        self._link = link
        self._faults = link.settings.faults
        self._amplitude = amplitude
        # The first seed is the one that `Air` draws its channels from.
        channels, self._noise, self._drift, hardware = map(
            np.random.default_rng, np.random.SeedSequence(link.settings.simulation.seed).spawn(4)
        )
        self._model = model = ChannelModel(link, channels)
        noise_var = model.noise_var(link.settings.simulation.snr_db)
        self._scale = _LEVEL / np.sqrt(model.surface_power + power(model.channels.direct).mean() + noise_var)
        self.noise_var = float(noise_var * self._scale**2)
        self.now = 0
        """In samples."""

        shape = 2, link.antennas
        gains = 10 ** (hardware.uniform(-_MISMATCH_DB, _MISMATCH_DB, shape) / 20)
        gains = gains / np.sqrt(power(gains).mean(axis=1, keepdims=True))
        self._chains = gains * np.exp(2j * np.pi * hardware.random(shape))
        self.receive_gains, self.transmit_gains = self._chains.copy()
        coupling = np.triu(_COUPLING * complex_normal(hardware, link.antennas, link.antennas), 1)
        self._coupling = coupling + coupling.T + _OWN_LEAKAGE * np.eye(link.antennas)
        self._dc = self._level(self._faults.dc_db, 0.0) * np.exp(2j * np.pi * hardware.random((link.antennas, 1)))
        self._limit = min(self._level(self._faults.clip_db, 1.0), 1.0)
        self._hardware = hardware

        self._tones = 2 * np.pi * link.tone_bins / link.settings.pilot_length
        self._phases = -self._tones * np.array(self._faults.timing_offsets or 0.0)
        self._steps = 2 * np.pi * np.array(self._faults.frequency_offsets or [0.0] * link.users) / link.sample_rate
        self._walk = np.radians(self._faults.phase_drift_deg) / np.sqrt(link.frame_length)
        self._pattern = np.full(link.elements, 1 if link.states is None else link.states[0], complex)
        self._latched_at = self._faded_at = 0
        self._cycle: Array | None = None
        self._observe()
        self._before = self._channel

    def _level(self, decibels: float | None, otherwise: float) -> float:
        if decibels is None:
            return otherwise
        return float(self._scale * np.sqrt(self._model.surface_power * 10 ** (decibels / 10)))

    def _observe(self) -> None:
        channels = self._model.channels
        gains = self._scale * self.receive_gains[:, None]
        self.truth = Channels(gains * channels.ris_to_bs, channels.users_to_ris, gains * channels.direct)
        """The channels as the samples show them, receive chains included. A new object after each change."""
        self._channel = self.truth.under(self._pattern)
        if self._cycle is not None:
            self.run_free()

    def tune(self, transmit: bool, antenna: int, repeatable: bool) -> None:
        """A synthesiser locks again, at its usual phase or at any."""
        turn = 1 if repeatable else np.exp(2j * np.pi * self._hardware.random())
        (self.transmit_gains if transmit else self.receive_gains)[antenna] = self._chains[int(transmit), antenna] * turn
        self._observe()

    def latch(self, coefficients: Array) -> None:
        if self.now < self._stuck_at:
            self._before = self._channel
            self._latched_at = self.now
            self._pattern = coefficients
            self._channel = self.truth.under(coefficients)

    def run_free(self) -> None:
        """Let the surface go through the frame by itself, for ever."""
        self._cycle = self.truth.under(self._link.layouts[0].patterns)

    @property
    def _stuck_at(self) -> float:
        return np.inf if self._faults.stuck_from is None else self._faults.stuck_from * self._link.sample_rate

    @property
    def downlink(self) -> Array:
        """The (K, M) channel from the base station's samples to the users, under the pattern in force."""
        return self._channel * (self.transmit_gains / self.receive_gains)[:, None] / self._amplitude

    def pilots(self, count: int) -> Array:
        """What users that no flowgraph drives send next."""
        times = self.now % self._link.settings.pilot_length + np.arange(count)
        return self._amplitude * np.exp(1j * np.outer(self._tones, times))

    def propagate(self, users: Array, sent: Array | None) -> Array:
        """Move on by the samples of `users` (M, n), while the base station sends `sent` (K, n), to those received."""
        faults = self._faults
        count = users.shape[1]
        times = self.now + np.arange(count)
        users = self._through_oscillators(users / self._amplitude)
        if faults.silent_user is not None:
            users[faults.silent_user, times >= faults.silent_from * self._link.sample_rate] = 0
        if self._cycle is None:
            received = self._channel @ users
            if self.now < self._latched_at + faults.settling:
                unsettled = np.maximum(1 - (times - self._latched_at + 0.5) / faults.settling, 0)
                received += unsettled * ((self._before - self._channel) @ users)
        else:
            slots = (np.minimum(times, self._stuck_at) // self._link.layouts[0].slot_length).astype(int)
            received = np.einsum("nkm,mn->kn", self._cycle[slots % len(self._cycle)], users, order="C")
        if sent is not None:
            received += self.receive_gains[:, None] * (self._coupling * self.transmit_gains) @ sent
        received += self._dc + np.sqrt(self.noise_var) * complex_normal(self._noise, *received.shape)
        self.now += count
        self._fade()
        return np.clip(received.view(float), -self._limit, self._limit).view(complex).astype(np.complex64)

    def _through_oscillators(self, users: Array) -> Array:
        if not (self._walk or self._steps.any() or self._phases.any()):
            return users
        steps = np.broadcast_to(self._steps[:, None], users.shape)
        if self._walk:
            steps = steps + self._walk * self._drift.standard_normal(users.shape)
        phases = self._phases[:, None] + np.cumsum(steps, axis=1)
        self._phases = phases[:, -1] % (2 * np.pi)
        return users * np.exp(1j * phases)

    def _fade(self) -> None:
        if (seconds := (self.now - self._faded_at) / self._link.sample_rate) >= _FADING_SECONDS:
            before = self._model.channels
            self._faded_at = self.now
            self._model.advance(seconds)
            if self._model.channels is not before:
                self._observe()
