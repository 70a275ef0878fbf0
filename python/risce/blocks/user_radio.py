"""The User Radio block."""

from collections.abc import Sequence

from risce._arrays import Array
from risce.beamforming.amplitude import pilot_peak
from risce.blocks.base import (
    SAMPLE_BUFFER,
    Block,
    sample_ports,
    write_rows,
)
from risce.blocks.open_radio import open_radio
from risce.blocks.radio_sender import RadioSender, limit
from risce.blocks.workarounds import wait_for_room
from risce.link import Link
from risce.radios.setup import sending_users


class user_radio(RadioSender):
    """The users' transmitter: one input for each of `radio.users`, with a full scale of 1.

    In a wideband link the full scale is the peak of the pilots at unit power, so that they pass unclipped.
    """

    def __init__(self, link: Link) -> None:
        sink = open_radio(link, "users")
        super().__init__("risce user radio", _Limiter(link, len(sending_users(link))), sink)


class _Limiter(Block):
    """Passes each stream on at `radio.amplitude`."""

    def __init__(self, link: Link, streams: int) -> None:
        super().__init__("risce limiter", link, sample_ports(streams), sample_ports(streams))
        self._back_off = 1 / pilot_peak(link)
        self.buffer_at_least(SAMPLE_BUFFER)

    def on_start(self) -> None:
        wait_for_room(self, 1 / 8)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(outputs[0]), *map(len, inputs))
        write_rows(outputs, [self._back_off * samples[:count] for samples in inputs])
        limit(self.link, outputs, count)
        self.consume_each(count)
        return count
