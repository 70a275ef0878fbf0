"""The virtual USRP Sink of the users."""

from collections.abc import Sequence
from functools import partial

from risce._arrays import Array
from risce.blocks.base import NAP_SECONDS, sample_ports, stacked
from risce.blocks.virtual.controls import VirtualControls, async_event
from risce.blocks.virtual.pace import Pace
from risce.link import Link
from risce.radios.virtual_usrp import Usrp

_SEND_BUFFER_SECONDS = 0.1


class VirtualUserSink(VirtualControls):
    """One continuous transmit channel for each of `users`."""

    def __init__(self, link: Link, usrp: Usrp, users: Sequence[int]) -> None:
        super().__init__("risce virtual USRP sink", link, usrp, sample_ports(len(users)), None, is_base_station=False)
        self._pace = Pace(usrp.sample_rate)
        self._capacity = round(_SEND_BUFFER_SECONDS * usrp.sample_rate)
        usrp.driven_users = users
        usrp.on_underflow = partial(self.publish, "async_msgs", async_event("underflow"))

    def on_start(self) -> None:
        """The clock waits for the stream, which a busy host might otherwise begin after the lead-in."""
        super().on_start()
        with self.usrp.changed:
            self.usrp.is_sending = True

    def on_stop(self) -> None:
        with self.usrp.changed:
            self.usrp.is_sending = False
            self.usrp.changed.notify_all()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        usrp = self.usrp
        count = min(self._capacity // 2, *map(len, inputs))
        with usrp.changed:
            if not usrp.changed.wait_for(lambda: usrp.waiting <= self._capacity // 2, NAP_SECONDS):
                return 0
            usrp.send(stacked(inputs, count))
            usrp.changed.notify_all()
            if not usrp.has_receiver:
                usrp.advance(count)
        if not usrp.has_receiver:
            self._pace.wait(count)
        self.consume_each(count)
        return count
