"""The Downlink Emulator block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from risce._arrays import Array, decibels
from risce.beamforming.precoders import band_sinr, sinr
from risce.blocks.base import Block, checked_link, sample_ports, stacked, write_rows
from risce.blocks.failures import guarded
from risce.blocks.pmts import PRECODER_TAG, from_pmt, symbol, to_pmt
from risce.blocks.recent_frames import RecentFrames
from risce.link import Link
from risce.model.channels import BAND
from risce.model.frame_context import context_from_tag
from risce.simulation.downlink import BURST, cross_downlink


class downlink_emulator(Block):
    """K antennas' samples in, M users' out, over the transpose of the channel that arrives on `truth`.

    The channel is that of the frame which the precoder's weights came from, under their pattern.
    """

    def __init__(self, link: Link) -> None:
        inputs = sample_ports(checked_link(link).antennas)
        super().__init__("risce downlink emulator", link, inputs, sample_ports(link.users))
        self._rng = np.random.default_rng([link.settings.simulation.seed, 2])
        self._truths = RecentFrames()
        self._channel = np.zeros((1, link.antennas, link.users), complex)
        self._symbols = 0
        self._noise_var = 0.0
        self.add_input("truth", self.on_truth)
        self.buffer_at_least(4 * BURST)

    @guarded
    def on_truth(self, message: Any) -> None:
        frame = pmt.to_long(pmt.dict_ref(message, symbol("frame"), pmt.PMT_NIL))
        self._truths.add(frame, message)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        precoding, count = self.tag_and_run(PRECODER_TAG, min(len(outputs[0]), *map(len, inputs)))
        if precoding:
            self._follow(precoding)
        sent = stacked(inputs, count)
        write_rows(outputs, cross_downlink(self._channel, sent, self._symbols, self._noise_var, self._rng))
        self._symbols += count
        self.consume_each(count)
        return count

    def _follow(self, precoding: dict[str, Any]) -> None:
        message = self._truths.get_or_newest(precoding["answers"])
        context = context_from_tag(from_pmt(message), self.link.settings) if message else None
        if context and context.truth:
            self._channel = context.truth.under(precoding["coefficients"])
            self._noise_var = context.noise_var
            self._symbols = 0
            weights = precoding.get(BAND + "weights", precoding["weights"]).reshape(self._channel.shape)
            computed = band_sinr(sinr(self._channel, weights, self._noise_var))
            meta = {name: precoding[name] for name in ("frame", "pattern", "precoder")}
            self.tag(0, PRECODER_TAG, to_pmt(meta | {"computed_sinr_db": decibels(computed)}))
