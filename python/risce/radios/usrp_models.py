"""How the families of USRPs differ. All of it is read from the source of UHD 4.3."""

import math
import re
from collections.abc import Sequence

from risce.radios.base import Capabilities

# With three commands unanswered, a B2xx's driver waits, in the thread that also receives (b200_radio_ctrl_core.cpp).
_B2XX_COMMANDS = 2
# An RFNoC radio's queue of 512 words takes about 100 timed writes, and UHD needs some room for its own.
_RFNOC_COMMANDS = 64
# After an overflow UHD restarts the stream 50 ms ahead, behind our commands (radio_control_impl.cpp). A late
# restart ends the stream. From this release on, UHD reads the time behind those commands too, so it cannot be late.
_RESTART_LEAD_SECONDS = 0.04
_SAFE_RESTART_RELEASE = (4, 6)
# Both halves of the AD9361 run in one mode (b200_impl.cpp).
_B2XX_CHANNELS = frozenset({(0, 1), (0, 2), (1, 0), (2, 0), (1, 1), (2, 2)})
# The AD9361's fastest clock with two channels, and the most by which the FPGA divides it.
_B2XX_CLOCK_HZ = 30.72e6
_B2XX_DECIMATION = 512
# The pins on each family's connectors. A write to any further bit does nothing, without an error.
_PINS = {"B2": 8, "X3": 12, "N3": 12, "X4": 24}

UNOPENED = Capabilities(has_clock=True, timed_commands=_RFNOC_COMMANDS, gpio_banks=("FP0",))
"""The best that a USRP of unknown model may turn out to do."""


def is_b2xx(model: str) -> bool:
    return model.upper().startswith("B2")


def is_x4xx(model: str) -> bool:
    return model.upper().startswith("X4")


def capabilities_of(model: str, listed_banks: Sequence[str], uhd_version: str) -> Capabilities:
    """`model` is UHD's `mboard_id`."""
    banks = surface_banks(listed_banks)
    pins = _PINS.get(model[:2].upper(), UNOPENED.gpio_pins)
    if is_b2xx(model):
        return Capabilities(True, _B2XX_COMMANDS, banks, _B2XX_CHANNELS, gpio_pins=pins)
    release = tuple(int(number) for number in re.findall(r"\d+", uhd_version)[:2])
    lead = math.inf if release >= _SAFE_RESTART_RELEASE else _RESTART_LEAD_SECONDS
    return Capabilities(True, _RFNOC_COMMANDS, banks, longest_lead=lead, gpio_pins=pins)


def surface_banks(listed: Sequence[str]) -> tuple[str, ...]:
    """The names under which UHD drives the connector's pins (multi_usrp_rfnoc.cpp).

    RX and TX banks are a daughterboard's own control lines. A suffix names one of the motherboard's two radios,
    and without one UHD takes the first. The pins do not follow the second.
    """
    own = [bank for bank in listed if not bank.startswith(("RX", "TX")) and not bank.endswith("B")]
    return tuple(sorted({*own, *(bank.removesuffix("A") for bank in own)}))


def b2xx_master_clock(sample_rate: float) -> float:
    """The fastest that suits two channels and is a power of two above the sample rate, much as UHD would choose."""
    doublings = max(math.floor(math.log2(_B2XX_CLOCK_HZ / sample_rate)), 0)
    return sample_rate * min(2**doublings, _B2XX_DECIMATION)
