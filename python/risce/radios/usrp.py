"""Opening and setting up radios. A real one and the virtual one differ only in `_construct`."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from gnuradio import uhd
from risce._errors import RisceError
from risce.blocks.base import SAMPLE_BUFFER
from risce.blocks.virtual_usrp import VirtualBurstSink, VirtualSource, VirtualUserSink
from risce.link import Link
from risce.radios.testbed import Rig, rig_of
from risce.radios.virtual_usrp import is_virtual
from risce.surfaces.gpio import gpio_bank

BURST_TAG = "risce_burst"
_NAMES_A_DEVICE = re.compile(r"(^|,)\s*(serial|addr|name|resource|type)\d*\s*=\s*[^,\s]")
_TUNE_SECONDS = 0.1
_LOCK_SECONDS = 1.5
_FREQUENCY_TOLERANCE_HZ = 100.0


class Setup(NamedTuple):
    """One gr-uhd block's part of the [radio] table, checked as far as is possible without the radio."""

    kind: str  # "receive", "downlink" or "users"
    args: str
    channels: Sequence[int]
    frequency: float
    gain: float | None
    antenna: str | None
    clock_source: str


_GAIN_KEYS = {"receive": "rx_gain", "downlink": "downlink_gain", "users": "tx_gain"}


def sending_users(link: Link) -> list[int]:
    users = list(rig_of(link).radio.users or range(link.users))
    if max(users) >= link.users:
        raise RisceError(f"radio.users must count from 0 to {link.users - 1}, not {users}")
    return users


def radio_setup(link: Link, kind: str) -> Setup:
    radio = rig_of(link).radio
    for_users = kind == "users"
    args = ((for_users and radio.user_args) or radio.args or "").strip()
    if not (is_virtual(args) or _NAMES_A_DEVICE.search(args)):
        raise RisceError(
            f"radio.{'user_args' if for_users and radio.user_args else 'args'} must name a radio, such as "
            '"serial=31A2B3C" or "addr=192.168.10.2", or be "virtual"; gr-risce never searches for one'
        )
    if radio.frequency is None:
        raise RisceError("radio.frequency is missing; give it in Hz, in a band that you may use")
    gain = getattr(radio, _GAIN_KEYS[kind])
    if gain is None and kind != "receive":
        raise RisceError(f"nothing transmits without radio.{_GAIN_KEYS[kind]}; give it in dB, and start low")
    count, key = (len(sending_users(link)), "user_channels") if for_users else (link.antennas, "channels")
    channels = getattr(radio, key) or range(count)
    if len(channels) != count:
        each = "users that this host sends for" if for_users else "antennas"
        raise RisceError(f"radio.{key} lists {len(channels)}; give one for each of the {count} {each}")
    antenna = radio.rx_antenna if kind == "receive" else radio.tx_antenna
    clock_source = (for_users and radio.user_clock_source) or radio.clock_source
    return Setup(kind, args, list(channels), radio.frequency, gain, antenna, clock_source)


def radio_source(link: Link) -> Any:
    """The base station's receiver: gr-uhd's USRP Source with K channels, or the virtual one, set up from [radio]."""
    rig = rig_of(link)
    bank = gpio_bank(link)
    source = open_radio(link, "receive")
    # gr-uhd's thread would die of a wrong bank, with only a line in the log.
    if bank and bank not in (banks := source.get_gpio_banks(0)):
        raise RisceError(f"the radio has no GPIO bank {bank}; in surface.driver, choose from {', '.join(banks)}")
    rig.source = source
    return source


def open_radio(link: Link, kind: str) -> Any:
    rig = rig_of(link)
    setup = radio_setup(link, kind)
    with _explained(setup):
        block = _construct(rig, setup)
        _set_clocks(block, setup, rig.radio.time_source)
        _set_rate(block, link.sample_rate)
        for channel in range(len(setup.channels)):
            _set_front_end(block, channel, setup)
    tune(block, setup)
    return block


def _construct(rig: Rig, setup: Setup) -> Any:
    link = rig.link
    if rig.virtual:
        if setup.kind == "users":
            return VirtualUserSink(rig.virtual, sending_users(link))
        return (
            VirtualSource(link, rig.virtual)
            if setup.kind == "receive"
            else VirtualBurstSink(link, rig.virtual, BURST_TAG)
        )
    streams = uhd.stream_args_t(cpu_format="fc32", channels=setup.channels)
    if setup.kind != "receive":
        return uhd.usrp_sink(setup.args, streams, BURST_TAG if setup.kind == "downlink" else "")
    source = uhd.usrp_source(setup.args, streams)
    for port in range(len(setup.channels)):
        source.set_min_output_buffer(port, SAMPLE_BUFFER)
    return source


@contextmanager
def _explained(setup: Setup) -> Iterator[None]:
    try:
        yield
    except RisceError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        cause = " ".join(str(error).split())[:300]
        raise RisceError(f"UHD could not set up {setup.args!r} ({cause}); check its cables and [radio]") from None


def _set_clocks(block: Any, setup: Setup, time_source: str) -> None:
    boards = range(block.get_num_mboards())
    for board in boards:
        block.set_clock_source(setup.clock_source, board)
    for board in boards if setup.clock_source != "internal" else ():
        if not _locks(block.get_mboard_sensor_names, block.get_mboard_sensor, "ref_locked", board):
            raise RisceError(
                f"motherboard {board} of {setup.args!r} does not lock to its {setup.clock_source} reference; "
                "check the 10 MHz cable and its level, or change radio.clock_source"
            )
    if len(boards) > 1 and "internal" in (setup.clock_source, time_source):
        raise RisceError(
            f"the {len(boards)} motherboards of {setup.args!r} must share 10 MHz and PPS; wire both, and set "
            'radio.clock_source and radio.time_source to "external"'
        )
    # A user's time matters to nobody, and gr-uhd's default serves one motherboard.
    if time_source != "internal" and (setup.kind != "users" or len(boards) > 1):
        for board in boards:
            block.set_time_source(time_source, board)
        block.set_time_unknown_pps(uhd.time_spec_t(0.0))
    elif setup.kind != "users":
        # This also aligns the two halves of a motherboard that keeps a time for each.
        block.set_time_now(uhd.time_spec_t(0.0), uhd.ALL_MBOARDS)


def _locks(names: Callable[[int], list[str]], sensor: Callable[[str, int], Any], name: str, index: int) -> bool:
    deadline = time.monotonic() + _LOCK_SECONDS
    while name in names(index) and not sensor(name, index).to_bool():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def _set_rate(block: Any, rate: float) -> None:
    block.set_samp_rate(rate)
    if abs((actual := block.get_samp_rate()) / rate - 1) > 1e-9:
        raise RisceError(f"the radio cannot sample at {rate:.10g} S/s; set sample_rate = {actual:.12g}, its nearest")


def _set_front_end(block: Any, channel: int, setup: Setup) -> None:
    if setup.antenna is not None:
        ports = {port.upper(): port for port in block.get_antennas(channel)}
        if setup.antenna.upper() not in ports:
            key = "rx_antenna" if setup.kind == "receive" else "tx_antenna"
            raise RisceError(f"the radio has no port {setup.antenna!r}; set radio.{key} to one of {', '.join(ports)}")
        block.set_antenna(ports[setup.antenna.upper()], channel)
    if setup.gain is not None:
        gains = block.get_gain_range(channel)
        if not gains.start() <= setup.gain <= gains.stop():
            raise RisceError(
                f"radio.{_GAIN_KEYS[setup.kind]} = {setup.gain:g}: this radio takes {gains.start():g} to "
                f"{gains.stop():g} dB"
            )
        block.set_gain(setup.gain, channel)


def tune(block: Any, setup: Setup) -> None:
    """Tune all channels at one instant, which gives the same phases each time on radios that can do that."""
    channels = range(len(setup.channels))
    with _explained(setup):
        block.set_command_time(block.get_time_now() + uhd.time_spec_t(_TUNE_SECONDS), uhd.ALL_MBOARDS)
        for channel in channels:
            block.set_center_freq(setup.frequency, channel)
        block.clear_command_time(uhd.ALL_MBOARDS)
        time.sleep(1.1 * _TUNE_SECONDS)
        for channel in channels:
            if abs((actual := block.get_center_freq(channel)) - setup.frequency) > _FREQUENCY_TOLERANCE_HZ:
                raise RisceError(
                    f"the radio cannot tune to {setup.frequency:g} Hz, only to {actual:g}; check radio.frequency"
                )
            if not _locks(block.get_sensor_names, block.get_sensor, "lo_locked", channel):
                raise RisceError(
                    f"channel {channel}'s oscillator does not lock; check radio.frequency and the reference"
                )
