"""The SINR Meter block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from risce._arrays import Array, decibels
from risce.blocks.base import Block, checked_link, sample_ports, stacked
from risce.blocks.pmts import PRECODER_TAG
from risce.link import Link
from risce.network.pmt_wire import Pair
from risce.simulation.downlink import CONSTELLATION_POINTS, burst_symbols, measure_sinr


class sinr_meter(Block):
    """The M streams of symbols sent, then the M received, in; each user's measured SINR out of `downlink`.

    It measures once after each `risce_precoder` tag on the first received stream. The PDU holds some of
    each user's received symbols, scaled onto those sent.
    """

    def __init__(self, link: Link) -> None:
        super().__init__("risce SINR meter", checked_link(link), sample_ports(2 * link.users), None)
        self._precoding: dict[str, Any] | None = None
        self._gathered: list[Array] = []
        self.add_output("downlink")

    def on_resume(self) -> None:
        self._precoding = None

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        precoding, count = self.tag_and_run(PRECODER_TAG, min(map(len, inputs)), port=self.link.users)
        if precoding:
            self._precoding = precoding
            self._gathered = []
        if self._precoding:
            self._gathered.append(stacked(inputs, count))
            if sum(run.shape[1] for run in self._gathered) >= burst_symbols(self.link.settings.subcarriers):
                self._report(self._precoding)
                self._precoding = None
        self.consume_each(count)
        return count

    def _report(self, precoding: dict[str, Any]) -> None:
        sent, received = np.split(np.hstack(self._gathered).astype(complex), 2)
        measured, points = measure_sinr(sent, received, self.link.settings.subcarriers)
        self.publish("downlink", Pair(precoding | {"sinr_db": decibels(measured)}, points[:, :CONSTELLATION_POINTS]))
