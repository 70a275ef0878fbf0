"""The virtual USRP Sink of the base station."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pmt

from risce._arrays import Array, complex_normal, decibels
from risce.beamforming.precoders import sinr
from risce.blocks.base import sample_ports, stacked
from risce.blocks.pmts import PRECODER_TAG, SEND_TIME_TAG, from_pmt
from risce.blocks.virtual.controls import VirtualControls, async_event
from risce.link import Link
from risce.network.pmt_wire import Pair
from risce.radios.virtual_records import Burst
from risce.radios.virtual_usrp import Usrp
from risce.simulation.downlink import CONSTELLATION_POINTS, measure_sinr


class VirtualBurstSink(VirtualControls):
    """The base station's K transmit channels, for bursts that begin with the tag `length_tag` and `tx_time`.

    Unlike a real radio it has a `downlink` port, which says what the users made of each precoded burst.
    """

    def __init__(self, link: Link, usrp: Usrp, length_tag: str) -> None:
        super().__init__("risce virtual USRP sink", link, usrp, sample_ports(link.antennas), None, is_base_station=True)
        self._length_tag = length_tag
        self._rng = np.random.default_rng([link.settings.simulation.seed, 2])
        self._missing = 0
        self._seconds = 0.0
        self._runs: list[Array] = []
        self._precoding: dict[str, Any] | None = None
        self.add_output("downlink")

    def on_resume(self) -> None:
        self._missing = 0

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, inputs))
        if not self._missing:
            lengths = self.tags(self._length_tag, count)
            position, length = lengths[0] if lengths else (count, None)
            if position or length is None:
                self.consume_each(position)  # Samples outside a burst are dropped.
                return 0
            self._begin(pmt.to_long(length))
        count = min(count, self._missing)
        self._runs.append(stacked(inputs, count))
        self._missing -= count
        if not self._missing:
            usrp = self.usrp
            sent = np.hstack(self._runs)
            with usrp.changed:
                start = usrp.position_at(self._seconds) if self._seconds else usrp.now
                if not usrp.send_burst(Burst(start, sent, partial(self._report, sent, self._precoding))):
                    self.publish("async_msgs", async_event("time_error"))
        self.consume_each(count)
        return count

    def _begin(self, length: int) -> None:
        self._missing = length
        self._seconds = 0.0
        self._runs = []
        for _, value in self.tags(SEND_TIME_TAG, 1):
            self._seconds = pmt.to_uint64(pmt.tuple_ref(value, 0)) + pmt.to_double(pmt.tuple_ref(value, 1))
        for _, value in self.tags(PRECODER_TAG, 1):
            self._precoding = from_pmt(value)

    def _report(self, sent: Array, precoding: dict[str, Any] | None, heard: Array, channel: Array) -> None:
        self.publish("async_msgs", async_event("burst_ack"))
        if precoding is None:
            return
        weights = precoding["weights"].reshape(channel.shape)
        noise_var = self.usrp.noise_var
        symbols = np.linalg.pinv(weights) @ sent
        measured, points = measure_sinr(symbols, heard + np.sqrt(noise_var) * complex_normal(self._rng, *heard.shape))
        computed = sinr(channel, weights * np.sqrt(np.mean(np.abs(symbols) ** 2)), noise_var)
        meta = {name: precoding[name] for name in ("frame", "pattern", "precoder")}
        meta |= {"sinr_db": decibels(measured), "computed_sinr_db": decibels(computed)}
        self.publish("downlink", Pair(meta, points[:, :CONSTELLATION_POINTS]))
