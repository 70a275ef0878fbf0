"""The uplink, sample by sample. The channel emulator and the virtual radio both get their samples from here."""

import math

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.channels import Channels
from risce.simulation.channel_model import ChannelModel, link_seeds
from risce.simulation.impairments import impairments_of
from risce.simulation.impairments.base import Scene
from risce.simulation.mixer import Mixer
from risce.simulation.mixing import ROUNDING
from risce.simulation.multipath_mixer import MultipathMixer
from risce.simulation.noise import NoiseStock
from risce.simulation.user_streams import UserStreams
from risce.waveform.layout import Layout, Slot


class Propagator:
    """M streams in, K out. The output depends on the seed, but not on how the input is cut.

    The surface either plays a frame by its own clock (`play_frame`), or is set from outside (`latch`).
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        settings = link.settings
        channel_seed, noise_seed = link_seeds(link)
        self.model = ChannelModel(link, np.random.default_rng(channel_seed))
        self.noise = NoiseStock(np.random.default_rng(noise_seed), link.antennas)
        self._impairments = impairments_of(Scene(link, self.model.surface_power, self.model.band))
        snapshot = self.model.snapshot
        self._snapshot = snapshot  # the one that `truth` shows
        if snapshot.is_flat:
            self._mixer = Mixer(link, self._impairments)
        else:
            self._mixer = MultipathMixer(link, self._impairments, snapshot)
        self._users = UserStreams(link, self._impairments, self._mixer.past, self._mixer.ahead)
        self.latency = self._users.latency
        """The samples by which channels with delays hold the users' streams back. It is a whole number of pilots."""
        self.is_narrowband = link.combs is None and snapshot.is_flat
        self.fades_at_switches = any(each.fades_at_switches() for each in self._impairments)
        self.snr_db = settings.simulation.snr_db
        self.time = 0
        """The receiver's samples that have passed, lost ones included."""
        self.truth = snapshot.band
        """The band as the samples show it, the antennas' gains included. A new object after each change."""
        self._antenna_gains: Array | None = None
        self._faded_at = 0.0

        stretch = math.prod(each.slot_stretch() for each in self._impairments)
        self._sample_period = (1 + settings.faults.clock_ppm * 1e-6) / stretch  # in samples of the surface's clock
        self._played = 0  # the frames so far, in samples of the surface's clock
        self._frame_end = 0
        self._open_loop: dict[Layout, Array] = {}
        self._pattern = np.full(link.elements, 1 if link.states is None else link.states[0], complex)
        self._observe()

    @property
    def noise_var(self) -> float:
        return self.model.noise_var(self.snr_db)

    @property
    def channel(self) -> Array:
        """(K, M) at the carrier, under the latest pattern."""
        return self._mixer.channel

    def taps(self, hold: Array | None = None) -> Array:
        """The impulse response (L, K, M) under the latest pattern, or once the surface has been told to take `hold`."""
        if hold is None or not self._switches_obeyed(np.array([float(self._frame_end)])):
            return self._mixer.taps(self._mixer.latest)
        return self._mixer.taps(self._mixer.uplinks(self._channels, hold))

    @property
    def between_frames(self) -> bool:
        return self.time >= self._frame_end

    def set_antenna_gains(self, gains: Array) -> None:
        """The complex gain (K,) of each receive chain."""
        self._antenna_gains = gains[:, None].copy()
        self._observe()

    def fade(self) -> None:
        """Let the channels catch up with the time that has passed. They stand still between calls."""
        self._fade_until(self.time)
        if self.model.snapshot is not self._snapshot:
            self._snapshot = self.model.snapshot
            self._observe()

    def latch(self, coefficients: Array) -> None:
        """Switch the surface now."""
        if self.fades_at_switches:
            self.fade()
        times = np.array([float(self.time)])
        obeyed = self._switches_obeyed(times)
        uplinks = self._mixer.uplinks(self._channels, coefficients[None])
        self._mixer.switch(self.time, times[:obeyed], uplinks[:obeyed])
        if obeyed:
            self._pattern = coefficients

    def play_frame(self, hold: Array, short: bool = False) -> None:
        """Let the channels fade, and begin the next frame with `hold` in its hold slots."""
        layout = self._link.layouts[short]
        times = (self._played + layout.slot_length * np.arange(len(layout.kinds))) / self._sample_period
        self._played += layout.samples
        self._frame_end = math.ceil(self._played / self._sample_period - ROUNDING)
        obeyed = self._switches_obeyed(times)
        last = self._pattern
        if obeyed:
            last = hold.copy() if layout.kinds[obeyed - 1] == Slot.HOLD else layout.table[obeyed - 1]
        if self.fades_at_switches:
            patterns = layout.holding(hold)
            patterns[obeyed:] = last  # the channels go on fading around a stuck surface
            self._mixer.switch(self.time, times, self._fading_frame(layout, patterns, times))
        else:
            self.fade()
            self._mixer.switch(self.time, times[:obeyed], self._steady_frame(layout, hold)[:obeyed])
        self._pattern = last

    def next_run(self) -> tuple[float, bool]:
        """How many samples `propagate` may take at once, and whether the receiver misses them."""
        losses = [loss for each in self._impairments if (loss := each.next_loss(self.time)) is not None]
        edges = [self._frame_end, *(loss.start for loss in losses), *(loss.stop for loss in losses)]
        end = min((edge for edge in edges if edge > self.time), default=math.inf)
        return end - self.time, any(self.time in loss for loss in losses)

    def propagate(self, sent: Array, leakage: Array | None = None) -> Array:
        """The samples (K, n) that the users' `sent` (M, n) give, with `leakage` (K, n) from the own transmitter."""
        count = sent.shape[1]
        window = self._users.advance(sent, self.time)
        received = self._mixer.mix(window, self.time, self.noise.take(count, self.noise_var))
        on_air = window[:, self._mixer.past : self._mixer.past + count]
        for impairment in self._impairments:
            if (arriving := impairment.through_air(on_air, self.time)) is not None:
                received += arriving if self._antenna_gains is None else self._antenna_gains * arriving
        if leakage is not None:
            received += leakage
        for impairment in self._impairments:
            impairment.at_antennas(received, self.time)
        self.time += count
        return received

    def _steady_frame(self, layout: Layout, hold: Array) -> Array:
        """Each slot's uplink, through channels that stand still."""
        if layout not in self._open_loop:
            blocks = [self._mixer.uplinks(self._channels, patterns) for patterns in layout.table.blocks()]
            self._open_loop[layout] = np.concatenate(blocks)
        uplinks = self._open_loop[layout].copy()
        uplinks[layout.slots(Slot.HOLD)] = self._mixer.uplinks(self._channels, hold)
        return uplinks

    def _fading_frame(self, layout: Layout, patterns: Array, times: Array) -> Array:
        """Each slot's uplink, through the channels at its time. The truth is the middle training slot's."""
        training = layout.slots(Slot.TRAINING)
        middle = training[len(training) // 2]
        uplinks = []
        for slot, time in enumerate(times):
            self._fade_until(time)
            snapshot = self.model.snapshot
            channels = self._with_gains(self._mixer.channels_of(snapshot))
            uplinks.append(self._mixer.uplinks(channels, patterns[slot]))
            if slot == middle:
                self._snapshot = snapshot
                self._channels = channels
                self.truth = self._with_gains(snapshot.band)
        return np.array(uplinks)

    def _fade_until(self, time: float) -> None:
        if time > self._faded_at:
            self.model.advance((time - self._faded_at) / self._link.sample_rate)
            self._faded_at = time

    def _switches_obeyed(self, times: Array) -> int:
        return min((each.switches_obeyed(times) for each in self._impairments), default=len(times))

    def _with_gains(self, channels: Channels) -> Channels:
        if (gains := self._antenna_gains) is None:
            return channels
        return Channels(gains * channels.ris_to_bs, channels.users_to_ris, gains * channels.direct)

    def _observe(self) -> None:
        """The channels or the antennas' gains have changed."""
        self.truth = self._with_gains(self._snapshot.band)
        self._channels = self._with_gains(self._mixer.channels_of(self._snapshot))
        self._open_loop.clear()
        self._mixer.replace_latest(self._mixer.uplinks(self._channels, self._pattern))


def warm_up_propagator(narrowband_only: bool = False) -> None:
    """Compile, or load from the cache, before samples flow."""
    link = Link(antennas=1, users=1, surface={"rows": 1, "columns": 1}, faults={"frequency_offsets": [1]})
    Propagator(link).propagate(link.waveform(1))
    if not narrowband_only:
        link = link.replace({"training.tones": 8, "simulation.delay_spread": 1e-7, "faults.clock_ppm": 1})
        Propagator(link).propagate(link.waveform(1))
