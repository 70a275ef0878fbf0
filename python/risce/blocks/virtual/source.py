"""The virtual USRP Source."""

from collections.abc import Sequence
from functools import partial

import pmt

from risce._arrays import Array
from risce.blocks.base import sample_ports, write_rows
from risce.blocks.pmts import FRAME_TAG, TIME_TAG, TRUTH_TAG, time_tag, to_pmt
from risce.blocks.virtual.controls import VirtualControls
from risce.blocks.virtual.pace import Pace
from risce.link import Link
from risce.model.channels import Channels
from risce.model.frame_context import FrameContext
from risce.network.pmt_wire import Pair, Unsigned
from risce.radios.virtual_records import Packet
from risce.radios.virtual_usrp import Usrp

# The clock waits this long for the users' side of a host that has fallen behind; then samples are lost.
_PATIENCE_SECONDS = 2.0
# A buffer is a whole number of pages of memory.
_ITEMS_PER_PAGE = 512


class VirtualSource(VirtualControls):
    """The base station's K receive channels. The true channels ride along in `risce_truth` tags."""

    def __init__(self, link: Link, usrp: Usrp) -> None:
        super().__init__(
            "risce virtual USRP source", link, usrp, None, sample_ports(link.antennas), is_base_station=True
        )
        self._pace = Pace(link.sample_rate)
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
        most = min(len(outputs[0]), usrp.packet)
        while True:
            with usrp.changed:
                if packet := usrp.receive(most):
                    break
                usrp.changed.wait_for(lambda: usrp.host_keeps_up, _PATIENCE_SECONDS)
                usrp.advance(usrp.packet)
            self._pace.wait(usrp.packet)
        self._tag(packet)
        write_rows(outputs, packet.samples)
        return packet.samples.shape[1]

    def _tag(self, packet: Packet) -> None:
        is_first = self._next is None
        if is_first or (packet.position != self._next and self.link.settings.faults.tag_losses):
            self._stamp(packet.position)
            if not is_first:
                self.publish("async_msgs", Pair("uhd_async_msg", {"overflows": Unsigned(1)}))
        self._next = packet.position + packet.samples.shape[1]
        context = partial(FrameContext, truth=packet.truth, noise_var=self.usrp.noise_var)
        if not self.link.settings.surface.driver:
            if packet.starts_frame is not None:
                self.tag(0, FRAME_TAG, to_pmt(context(packet.starts_frame).to_tag()))
        elif packet.truth is not self._truth:
            self._truth = packet.truth
            self.tag(0, TRUTH_TAG, to_pmt(context(0).to_tag()))

    def _stamp(self, position: int) -> None:
        for port, frequency in enumerate(self._frequencies):
            tags = {
                TIME_TAG: time_tag(self.usrp.time_at(position)),
                "rx_rate": to_pmt(self._rate),
                "rx_freq": to_pmt(frequency),
            }
            for key, value in tags.items():
                self.add_item_tag(port, self.nitems_written(0), pmt.intern(key), value)
