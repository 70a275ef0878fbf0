"""The Downlink Air block."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.blocks.base import SAMPLE_BUFFER, Block, checked_link, sample_ports, stacked, write_rows
from risce.blocks.failures import guarded
from risce.blocks.pmts import PRECODER_TAG, from_pmt
from risce.blocks.recent_frames import RecentFrames
from risce.link import Link
from risce.simulation.downlink_propagator import DownlinkPropagator

# The channel emulator is a moment behind the scheduler at most. After this long it has ended.
_PATIENCE_SECONDS = 1.0
_NAP_SECONDS = 0.001


class downlink_air(Block):
    """The modem's K streams in, each of the M users' antennas out, with its own clock, oscillator and noise.

    A pause crosses the channel of the frame that it follows, which comes in on `channel`. Before it, the users hear
    noise for as long as that frame took, so that their time includes the uplink's.
    """

    def __init__(self, link: Link) -> None:
        inputs = sample_ports(checked_link(link).antennas)
        super().__init__("risce downlink air", link, inputs, sample_ports(link.users))
        self._propagator = DownlinkPropagator(link, link.settings.downlink_samples)
        self._channels = RecentFrames()
        self._heard_at = time.monotonic()
        self._followed: int | None = None
        self._taps: Array = np.zeros((1, link.antennas, link.users))
        self._noise_var = 0.0
        self._silent_samples = 0
        self.add_input("channel", self.on_channel)
        self.buffer_at_least(SAMPLE_BUFFER // 2)

    @guarded
    def on_channel(self, message: Any) -> None:
        channel = from_pmt(message)
        self._heard_at = time.monotonic()
        self._channels.add(channel["frame"], channel)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        pause, count = self.tag_and_run(PRECODER_TAG, min(len(outputs[0]), *map(len, inputs)))
        if pause and pause["follows"] != self._followed and not self._follow(pause["follows"]):
            time.sleep(_NAP_SECONDS)
            return 0
        if self._silent_samples:
            count = min(self._silent_samples, len(outputs[0]))
            self._silent_samples -= count
            write_rows(outputs, self._propagator.listen(count, self._noise_var))
            return count
        write_rows(outputs, self._propagator.propagate(stacked(inputs, count), self._taps, self._noise_var))
        self.consume_each(count)
        return count

    def _follow(self, frame: int) -> bool:
        """False while that frame's channel is still to come."""
        if max(self._channels, default=-1) < frame and time.monotonic() < self._heard_at + _PATIENCE_SECONDS:
            return False
        self._followed = frame
        if channel := self._channels.get_or_newest(frame):
            self._taps = channel["taps"].reshape(-1, self.link.antennas, self.link.users)
            self._noise_var = channel["noise_var"]
            self._silent_samples = channel["samples"]
        return True
