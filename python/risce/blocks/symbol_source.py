"""The Symbol Source block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from risce._arrays import Array
from risce.blocks.base import Block, checked_link, sample_ports, write_rows
from risce.blocks.failures import guarded
from risce.link import Link
from risce.simulation.downlink import BURST, burst_symbols, qpsk

# A burst for every frame would cost as much as the frame does.
_WEIGHTS_PER_BURST = 16


class symbol_source(Block):
    """M streams of QPSK: a burst after the first message on `weights`, and after every 16th from then on."""

    def __init__(self, link: Link) -> None:
        super().__init__("risce symbol source", checked_link(link), None, sample_ports(link.users))
        self._rng = np.random.default_rng([link.settings.simulation.seed, 1])
        self._messages = 0
        self._unsent = np.empty((link.users, 0), np.complex64)
        self.add_input("weights", self.on_weights)
        self.buffer_at_least(4 * BURST)

    @guarded
    def on_weights(self, message: Any) -> None:
        if self._messages % _WEIGHTS_PER_BURST == 0 and not self._unsent.size:
            self._unsent = qpsk(self._rng, self.link.users, burst_symbols(self.link.settings.subcarriers))
        self._messages += 1

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(outputs[0]), self._unsent.shape[1])
        write_rows(outputs, self._unsent[:, :count])
        self._unsent = self._unsent[:, count:]
        return count
