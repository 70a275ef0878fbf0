"""The [radio] table, checked as far as is possible without opening a radio."""

from collections.abc import Sequence
from typing import NamedTuple

from risce._errors import RisceError
from risce.link import Link
from risce.settings.radio import RadioSettings


class Setup(NamedTuple):
    """One block's part of the [radio] table, checked as far as is possible without the radio."""

    kind: str  # "receive" or "downlink" at the base station; "users" or "user_receive" at the users
    args: str
    channels: Sequence[int]
    frequency: float
    gain: float | None
    antenna: str | None
    clock_source: str

    @property
    def receives(self) -> bool:
        return self.kind in RECEIVING_KINDS


RECEIVING_KINDS = "receive", "user_receive"
USERS_KINDS = "users", "user_receive"
GAIN_KEYS = {"receive": "rx_gain", "downlink": "downlink_gain", "users": "tx_gain", "user_receive": "user_rx_gain"}


def radio_settings(link: Link) -> RadioSettings:
    return link.settings.radio or RadioSettings()


def sending_users(link: Link) -> list[int]:
    users = list(radio_settings(link).users or range(link.users))
    if max(users) >= link.users:
        raise RisceError(f"radio.users must count from 0 to {link.users - 1}, not {users}")
    return users


def radio_setup(link: Link, kind: str) -> Setup:
    radio = radio_settings(link)
    for_users = kind in USERS_KINDS
    args = (radio.user_args if for_users else None) or radio.args or ""
    if radio.frequency is None:
        raise RisceError("radio.frequency is missing; give it in Hz, in a band that you may use")
    gain = getattr(radio, GAIN_KEYS[kind])
    if gain is None and kind not in RECEIVING_KINDS:
        raise RisceError(f"nothing transmits without radio.{GAIN_KEYS[kind]}; give it in dB, and start low")
    if for_users:
        channels = _channels(radio, "user_channels", len(sending_users(link)), "users that this host sends for")
        clock_source = radio.user_clock_source or radio.clock_source
    else:
        channels = _channels(radio, "channels", link.antennas, "antennas")
        clock_source = radio.clock_source
    antenna = {"receive": radio.rx_antenna, "user_receive": None}.get(kind, radio.tx_antenna)
    return Setup(kind, args.strip(), channels, radio.frequency, gain, antenna, clock_source)


def _channels(radio: RadioSettings, key: str, count: int, things: str) -> list[int]:
    channels = list(getattr(radio, key) or range(count))
    if len(channels) != count:
        wanted = f"one for each of the {count} {things}" if count > 1 else "only one"
        raise RisceError(f"radio.{key} lists {len(channels)}; give {wanted}")
    return channels
