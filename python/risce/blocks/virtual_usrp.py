"""The virtual USRP's blocks, with the ports, tags and messages of gr-uhd's."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pmt

from risce._arrays import Array, complex_normal, decibels
from risce.beamforming.precoders import sinr
from risce.blocks.base import FRAME_TAG, from_pmt, to_pmt
from risce.blocks.downlink import CONSTELLATION_POINTS
from risce.blocks.precoder import PRECODER_TAG
from risce.blocks.radio_input import TRUTH_TAG
from risce.blocks.virtual_controls import VirtualControls
from risce.link import Link
from risce.model.frame_context import FrameContext
from risce.network.pmt_wire import Pair, Unsigned
from risce.radios.virtual_usrp import Burst, Packet, Usrp
from risce.simulation.channel_model import Channels
from risce.simulation.downlink import measure_sinr

_NAP_SECONDS = 0.02
_SEND_BUFFER_SECONDS = 0.1
# The clock waits this long for a transmitter that has fallen behind; then it underflows.
_PATIENCE_SECONDS = 2.0
_ITEMS_PER_PAGE = 512


class _Pace:
    """Keeps the virtual clock from running faster than a real one."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._due = 0.0

    def wait(self, samples: int) -> None:
        now = time.monotonic()
        self._due = max(self._due, now - _NAP_SECONDS) + samples / self._rate
        time.sleep(max(self._due - now, 0))


class VirtualSource(VirtualControls):
    """The base station's K receive channels. The true channels ride along in `risce_truth` tags."""

    def __init__(self, link: Link, usrp: Usrp) -> None:
        super().__init__("risce virtual USRP source", usrp, None, [np.complex64] * link.antennas, True)
        self._link = link
        self._pace = _Pace(link.sample_rate)
        self._next: int | None = None
        self._truth: Channels | None = None
        usrp.has_receiver = True
        # The clock stands still while this is full, which bounds how far it gets ahead of the host.
        for port in range(link.antennas):
            self.set_max_output_buffer(port, max(2 * usrp.packet // _ITEMS_PER_PAGE, 1) * _ITEMS_PER_PAGE)

    def on_start(self) -> None:
        super().on_start()
        self._next = None
        self._truth = None
        self.usrp.is_receiving = True

    def on_stop(self) -> None:
        with self.usrp.changed:
            self.usrp.stop_receiving()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        usrp = self.usrp
        most = min(len(outputs[0]), self.usrp.packet)
        while True:
            with usrp.changed:
                if packet := usrp.receive(most):
                    break
                usrp.changed.wait_for(lambda: not usrp.is_sending or usrp.waiting >= usrp.packet, _PATIENCE_SECONDS)
                usrp.advance(usrp.packet)
            self._pace.wait(usrp.packet)
        self._tag(packet)
        for output, samples in zip(outputs, packet.samples, strict=True):
            output[: len(samples)] = samples
        return packet.samples.shape[1]

    def _tag(self, packet: Packet) -> None:
        link = self._link
        count = packet.samples.shape[1]
        if packet.position != self._next:
            seconds, fraction = divmod(self.usrp.time_at(packet.position), 1)
            for port, frequency in enumerate(self._frequencies):
                tags = {"rx_time": (Unsigned(seconds), fraction), "rx_rate": self._rate, "rx_freq": frequency}
                for key, value in tags.items():
                    self.add_item_tag(port, self.nitems_written(0), pmt.intern(key), to_pmt(value))
            if self._next is not None:
                self.publish("async_msgs", Pair("uhd_async_msg", {"overflows": Unsigned(1)}))
        self._next = packet.position + count
        context = partial(FrameContext, truth=packet.truth, noise_var=self.usrp.bench.noise_var)
        if not link.settings.surface.driver:
            for at in range(-packet.position % link.frame_length, count, link.frame_length):
                self.tag(at, FRAME_TAG, to_pmt(context((packet.position + at) // link.frame_length).to_tag()))
        elif packet.truth is not self._truth:
            self._truth = packet.truth
            self.tag(0, TRUTH_TAG, to_pmt(context(0).to_tag()))


def _event(code: str) -> Pair:
    return Pair("uhd_async_msg", {"event_code": Pair(code, None), "channel": Unsigned(0)})


class VirtualUserSink(VirtualControls):
    """One continuous transmit channel for each of `users`."""

    def __init__(self, usrp: Usrp, users: Sequence[int]) -> None:
        super().__init__("risce virtual USRP sink", usrp, [np.complex64] * len(users), None, False)
        self._pace = _Pace(usrp.sample_rate)
        self._capacity = round(_SEND_BUFFER_SECONDS * usrp.sample_rate)
        usrp.driven_users = users
        usrp.on_underflow = partial(self.publish, "async_msgs", _event("underflow"))

    def on_stop(self) -> None:
        with self.usrp.changed:
            self.usrp.is_sending = False
            self.usrp.changed.notify_all()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        usrp = self.usrp
        count = min(self._capacity // 2, *map(len, inputs))
        with usrp.changed:
            if not usrp.changed.wait_for(lambda: usrp.waiting <= self._capacity // 2, _NAP_SECONDS):
                return 0
            usrp.send(np.array([samples[:count] for samples in inputs]))
            usrp.changed.notify_all()
            if not usrp.has_receiver:
                usrp.advance(count)
        if not usrp.has_receiver:
            self._pace.wait(count)
        self.consume_each(count)
        return count


class VirtualBurstSink(VirtualControls):
    """The base station's K transmit channels, for bursts that begin with the tag `length_tag` and `tx_time`.

    Unlike a real radio it has a `downlink` port, which says what the users made of each precoded burst.
    """

    def __init__(self, link: Link, usrp: Usrp, length_tag: str) -> None:
        super().__init__("risce virtual USRP sink", usrp, [np.complex64] * link.antennas, None, True)
        self._length_tag = length_tag
        self._rng = np.random.default_rng([link.settings.simulation.seed, 2])
        self._missing = 0
        self._seconds = 0.0
        self._runs: list[Array] = []
        self._precoding: dict[str, Any] | None = None
        self.add_output("downlink")

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, inputs))
        if not self._missing:
            lengths = self.tags(self._length_tag, count)
            if not lengths or lengths[0][0]:
                self.consume_each(lengths[0][0] if lengths else count)  # Samples outside a burst are dropped.
                return 0
            self._begin(pmt.to_long(lengths[0][1]))
        count = min(count, self._missing)
        self._runs.append(np.array([samples[:count] for samples in inputs]))
        self._missing -= count
        if not self._missing:
            usrp = self.usrp
            sent = np.hstack(self._runs)
            with usrp.changed:
                start = usrp.position_at(self._seconds) if self._seconds else usrp.bench.now
                if not usrp.send_burst(Burst(start, sent, partial(self._report, sent, self._precoding))):
                    self.publish("async_msgs", _event("time_error"))
        self.consume_each(count)
        return count

    def _begin(self, length: int) -> None:
        self._missing = length
        self._seconds = 0.0
        self._runs = []
        for _, value in self.tags("tx_time", 1):
            self._seconds = pmt.to_uint64(pmt.tuple_ref(value, 0)) + pmt.to_double(pmt.tuple_ref(value, 1))
        for _, value in self.tags(PRECODER_TAG, 1):
            self._precoding = from_pmt(value)

    def _report(self, sent: Array, precoding: dict[str, Any] | None, heard: Array, channel: Array) -> None:
        self.publish("async_msgs", _event("burst_ack"))
        if precoding is None:
            return
        weights = precoding["weights"].reshape(channel.shape)
        noise_var = self.usrp.bench.noise_var
        symbols = np.linalg.pinv(weights) @ sent
        measured, points = measure_sinr(symbols, heard + np.sqrt(noise_var) * complex_normal(self._rng, *heard.shape))
        computed = sinr(channel, weights * np.sqrt(np.mean(np.abs(symbols) ** 2)), noise_var)
        meta = {name: precoding[name] for name in ("frame", "pattern", "precoder")}
        meta |= {"sinr_db": decibels(measured), "computed_sinr_db": decibels(computed)}
        self.publish("downlink", Pair(meta, points[:, :CONSTELLATION_POINTS]))
