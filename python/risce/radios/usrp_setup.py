"""Setting up a USRP through the methods of its gr-uhd block. The virtual one takes the same calls."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from risce._errors import RisceError
from risce.radios.base import quoted
from risce.radios.setup import GAIN_KEYS, USERS_KINDS, Setup

TimeType = Callable[[float], Any]
"""Makes the block's kind of time from seconds."""
ALL_BOARDS = 2 * sys.maxsize + 1
"""UHD's ALL_MBOARDS, the largest size_t."""
# Time for the command to reach every channel before it is due.
_TUNE_SECONDS = 0.1
# A reference or a synthesiser that has not locked by then is not going to.
_LOCK_SECONDS = 1.5
_LOCK_POLL_SECONDS = 0.05
# Far below any offset that the receiver notices, and above a tuner's step.
_FREQUENCY_TOLERANCE_HZ = 100.0
# Only rounding may part the rate asked for from the rate given, since the frame's timing follows from it.
_RATE_TOLERANCE = 1e-9
# An X410 lists only its own names for the ports, and takes those of the other USRPs too (zbx_constants.hpp).
_X4XX_PORTS = {"TX/RX": "TX/RX0", "RX2": "RX1"}


def configure(block: Any, setup: Setup, sample_rate: float, time_source: str, time_spec: TimeType) -> None:
    with explained(setup.args):
        _set_clocks(block, setup, time_source, time_spec)
        _set_rate(block, sample_rate)
        for channel in range(len(setup.channels)):
            _set_front_end(block, channel, setup)
    tune(block, setup, time_spec)


@contextmanager
def explained(args: str) -> Iterator[None]:
    try:
        yield
    except RisceError:
        raise
    except (RuntimeError, ValueError, LookupError) as error:
        raise RisceError(f"UHD could not set up {args!r} ({quoted(error)}); check its cables and [radio]") from None


def _set_clocks(block: Any, setup: Setup, time_source: str, time_spec: TimeType) -> None:
    boards = range(block.get_num_mboards())
    for board in boards:
        block.set_clock_source(setup.clock_source, board)
    is_disciplined = setup.clock_source != "internal"
    for board in boards:
        if is_disciplined and not _locks(block.get_mboard_sensor_names, block.get_mboard_sensor, "ref_locked", board):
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
    if time_source != "internal" and (setup.kind not in USERS_KINDS or len(boards) > 1):
        for board in boards:
            block.set_time_source(time_source, board)
        block.set_time_unknown_pps(time_spec(0.0))
    elif setup.kind not in USERS_KINDS:
        # This also aligns the two halves of a motherboard that keeps a time for each.
        block.set_time_now(time_spec(0.0), ALL_BOARDS)


def _locks(names: Callable[[int], list[str]], sensor: Callable[[str, int], Any], name: str, index: int) -> bool:
    deadline = time.monotonic() + _LOCK_SECONDS
    while name in names(index) and not sensor(name, index).to_bool():
        if time.monotonic() > deadline:
            return False
        time.sleep(_LOCK_POLL_SECONDS)
    return True


def _set_rate(block: Any, rate: float) -> None:
    block.set_samp_rate(rate)
    if abs((actual := block.get_samp_rate()) / rate - 1) > _RATE_TOLERANCE:
        raise RisceError(f"the radio cannot sample at {rate:.10g} S/s; set sample_rate = {actual:.12g}, its nearest")


def _set_front_end(block: Any, channel: int, setup: Setup) -> None:
    if setup.antenna is not None:
        ports = {port.upper(): port for port in block.get_antennas(channel)}
        wanted = setup.antenna.upper()
        if _X4XX_PORTS["TX/RX"] in ports:
            wanted = _X4XX_PORTS.get(wanted, wanted)
        if wanted not in ports:
            key = "rx_antenna" if setup.kind == "receive" else "tx_antenna"
            raise RisceError(f"the radio has no port {setup.antenna!r}; set radio.{key} to one of {', '.join(ports)}")
        block.set_antenna(ports[wanted], channel)
    if setup.gain is not None:
        gains = block.get_gain_range(channel)
        if not gains.start() <= setup.gain <= gains.stop():
            raise RisceError(
                f"radio.{GAIN_KEYS[setup.kind]} = {setup.gain:g}: this radio takes {gains.start():g} to "
                f"{gains.stop():g} dB"
            )
        block.set_gain(setup.gain, channel)


def tune(block: Any, setup: Setup, time_spec: TimeType) -> None:
    """Tune all channels at one instant, which gives the same phases each time on radios that can do that."""
    channels = range(len(setup.channels))
    with explained(setup.args):
        block.set_command_time(time_spec(block.get_time_now().get_real_secs() + _TUNE_SECONDS), ALL_BOARDS)
        for channel in channels:
            block.set_center_freq(setup.frequency, channel)
        block.clear_command_time(ALL_BOARDS)
        time.sleep(1.1 * _TUNE_SECONDS)  # Until just after the command is due.
        for channel in channels:
            if abs((actual := block.get_center_freq(channel)) - setup.frequency) > _FREQUENCY_TOLERANCE_HZ:
                raise RisceError(
                    f"the radio cannot tune to {setup.frequency:g} Hz, only to {actual:g}; check radio.frequency"
                )
            if not _locks(block.get_sensor_names, block.get_sensor, "lo_locked", channel):
                raise RisceError(
                    f"channel {channel}'s oscillator does not lock; check radio.frequency and the reference"
                )
