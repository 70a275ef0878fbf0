"""The virtual USRP Source of the users."""

from collections.abc import Sequence

from risce._arrays import Array
from risce.blocks.base import NAP_SECONDS, SAMPLE_BUFFER, sample_ports, write_rows
from risce.blocks.virtual.controls import VirtualControls
from risce.link import Link
from risce.radios.virtual_usrp import Usrp


class VirtualUserSource(VirtualControls):
    """One receive channel for each of `users`."""

    def __init__(self, link: Link, usrp: Usrp, users: Sequence[int]) -> None:
        super().__init__("risce virtual USRP source", link, usrp, None, sample_ports(len(users)), is_base_station=False)
        self._users = list(users)
        self.buffer_at_least(SAMPLE_BUFFER)

    def on_start(self) -> None:
        super().on_start()
        self.usrp.users.is_on = True

    def on_stop(self) -> None:
        with self.usrp.changed:
            self.usrp.users.stop()
            self.usrp.changed.notify_all()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        usrp = self.usrp
        with usrp.changed:
            usrp.changed.wait_for(lambda: usrp.users.has_packet, NAP_SECONDS)
            samples = usrp.users.take(len(outputs[0]))
            usrp.changed.notify_all()
        write_rows(outputs, samples[self._users])
        return samples.shape[1]
