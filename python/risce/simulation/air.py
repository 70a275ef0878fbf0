"""The uplink, sample by sample: users, surface, direct path, noise, and the faults of real radios."""

import numpy as np

from risce._arrays import Array
from risce._compiled import compiled
from risce.link import Link
from risce.simulation.channel_model import ChannelModel, Channels
from risce.waveform.layout import Slot


class Air:
    """M streams in, K out. The output depends on the seed, but not on how the input is cut."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._faults = link.settings.faults
        faults = self._faults
        channels, self._noise, self._drift, self._accidents = map(
            np.random.default_rng, np.random.SeedSequence(link.settings.simulation.seed).spawn(4)
        )
        self.model = ChannelModel(link, channels)
        self.snr_db = link.settings.simulation.snr_db
        self.time = 0
        """The samples that have passed, lost ones included."""
        self._rate = 1 + faults.clock_ppm * 1e-6
        self._frames = self._origin = self._frame_length = self._frame_end = 0
        self._accident = range(0)
        self._table = np.zeros((1, link.antennas, link.users), np.complex64)
        self._open_loop: dict[bool, tuple[Channels, Array]] = {}

        # A pilot is one tone, so to delay or resample it is to turn it.
        tones = 2 * np.pi * link.tone_bins / link.settings.pilot_length
        self._phases = -tones * np.array(faults.timing_offsets or 0.0)
        self._steps = 2 * np.pi * np.array(faults.frequency_offsets or 0.0) / link.sample_rate + tones * (
            self._rate - 1
        )
        self._walk = np.radians(faults.phase_drift_deg) / np.sqrt(link.frame_length)
        level = 0.0 if faults.dc_db is None else np.sqrt(self.model.surface_power * 10 ** (faults.dc_db / 10))
        self._dc = (level * np.exp(2j * np.pi * self._accidents.random(link.antennas))).astype(np.complex64)

    @property
    def noise_var(self) -> float:
        return self.model.noise_var(self.snr_db)

    @property
    def between_frames(self) -> bool:
        return self.time >= self._frame_end

    def begin_frame(self, hold: Array, short: bool) -> None:
        """Let the channels fade for one frame, and lay out the next with `hold` in its hold slots."""
        layout = self._link.layouts[short]
        faults = self._faults
        if self._frames:
            self.model.advance(self._frame_length / self._link.sample_rate)
        channels = self.model.channels
        if short not in self._open_loop or self._open_loop[short][0] is not channels:
            self._open_loop[short] = channels, channels.under(layout.patterns).astype(np.complex64)
        # Row 0 is the slot before the frame, from which the surface settles.
        self._table = np.concatenate([self._table[-1:], self._open_loop[short][1]])
        self._table[layout.slots(Slot.HOLD) + 1] = channels.under(hold)
        self._origin = self._origin + self._frame_length
        self._frame_length = layout.samples
        self._frame_end = int(np.ceil((self._origin + self._frame_length) / self._rate))
        self._frames += 1
        if faults.stuck_from is not None:
            last_move = max(
                int((faults.stuck_from * self._link.sample_rate - self._origin) // layout.slot_length) + 1, 0
            )
            self._table[last_move:] = self._table[min(last_move, len(layout.kinds))]
        if self._frames % faults.every_frames == 0 and self.time >= self._accident.stop:
            first = int(self._accidents.integers(self.time, self._frame_end))
            self._accident = range(first, first + faults.lose_samples + faults.nan_samples)

    def next_run(self) -> tuple[int, bool]:
        """How many samples `propagate` may take at once, and whether the receiver misses them."""
        lost = range(self._accident.start, self._accident.start + self._faults.lose_samples if self._accident else 0)
        edges = self._frame_end, self._faults.start_sample, lost.start, lost.stop
        missed = self.time < self._faults.start_sample or self.time in lost
        return min(edge for edge in edges if edge > self.time) - self.time, missed

    def propagate(self, sent: Array) -> Array:
        """(M, n) to (K, n), within one frame."""
        faults = self._faults
        (users, count) = sent.shape
        sent = np.array(sent, np.complex64, order="C")
        if faults.silent_user is not None:
            sent[faults.silent_user, self.time + np.arange(count) >= faults.silent_from * self._link.sample_rate] = 0
        if self._walk or self._steps.any() or self._phases.any():
            walk = self._walk * self._drift.standard_normal((count, users)) if self._walk else np.zeros((count, users))
            _turn(sent, self._phases, self._steps, walk)
        noise = self._noise.standard_normal((count, self._link.antennas, 2), np.float32)
        noise *= np.float32(np.sqrt(self.noise_var / 2))
        slot_length = self._link.layouts[0].slot_length
        received = _mix(
            sent, self._table, self.time, self._rate, self._origin, slot_length, faults.settling, noise, self._dc
        )
        if faults.clip_db is not None:
            limit = np.sqrt(self.model.surface_power * 10 ** (faults.clip_db / 10))
            np.clip(received.view(np.float32), -limit, limit, out=received.view(np.float32))
        first_nan = self._accident.start + faults.lose_samples
        received[:, max(first_nan - self.time, 0) : max(self._accident.stop - self.time, 0)] = np.nan
        self.time += count
        return received


@compiled
def _turn(sent: Array, phases: Array, steps: Array, walk: Array) -> None:
    for user in range(len(sent)):
        for index in range(sent.shape[1]):
            sent[user, index] *= np.exp(1j * phases[user])
            phases[user] = (phases[user] + steps[user] + walk[index, user]) % (2 * np.pi)


@compiled
def _mix(
    sent: Array,
    table: Array,
    time: int,
    rate: float,
    origin: int,
    slot_length: int,
    settling: int,
    noise: Array,
    dc: Array,
) -> Array:
    received = np.empty((len(dc), sent.shape[1]), np.complex64)
    for index in range(sent.shape[1]):
        position = max((time + index) * rate - origin, 0.0)
        slot = min(int((position + 1e-6) / slot_length), len(table) - 2)
        unsettled = np.float32(max(1 - (position - slot * slot_length + 0.5) / settling, 0) if settling else 0)
        for antenna in range(len(dc)):
            total = dc[antenna] + np.complex64(complex(noise[index, antenna, 0], noise[index, antenna, 1]))
            for user in range(len(sent)):
                gain = table[slot + 1, antenna, user]
                if unsettled:
                    gain += unsettled * (table[slot, antenna, user] - gain)
                total += gain * sent[user, index]
            received[antenna, index] = total
    return received
