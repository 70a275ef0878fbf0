"""The User Radio block."""

from risce.beamforming.amplitude import pilot_peak
from risce.blocks.open_radio import open_radio
from risce.blocks.radio_sender import Limiter, RadioSender
from risce.blocks.workarounds import wait_for_room
from risce.link import Link
from risce.radios.setup import sending_users


class user_radio(RadioSender):
    """The users' transmitter: one input for each of `radio.users`, with a full scale of 1.

    In a wideband link the full scale is the peak of the pilots at unit power, so that they pass unclipped.
    """

    def __init__(self, link: Link) -> None:
        sink = open_radio(link, "users")
        super().__init__("risce user radio", _PilotLimiter(link, len(sending_users(link)), pilot_peak(link)), sink)


class _PilotLimiter(Limiter):
    """The pilots never end, so they are worth passing only in long runs."""

    def on_start(self) -> None:
        wait_for_room(self, 1 / 8)
