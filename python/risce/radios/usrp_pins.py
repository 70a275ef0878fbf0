"""Handing an X4xx's GPIO pins to its radio. Until then they ignore every write, without an error."""

from contextlib import suppress
from importlib import import_module
from typing import Any

from risce._errors import RisceError

# A bank's bits run through both connectors, in this order.
_CONNECTORS = ("GPIO0", "GPIO1")
_PINS_EACH = 12
_FIRST_RADIO = "DB0_RF0"


def hand_pins_to_radio(block: Any, mask: int) -> None:
    """Only the pins in `mask` change hands."""
    device = _device(block)
    for number, connector in enumerate(_CONNECTORS):
        sources = list(device.get_gpio_src(connector, 0))
        for pin in range(_PINS_EACH):
            if mask >> (number * _PINS_EACH + pin) & 1:
                sources[pin] = _FIRST_RADIO
        device.set_gpio_src(connector, sources, 0)


def _device(block: Any) -> Any:
    """gr-uhd does not wrap `set_gpio_src`. It can hand out UHD's own object once UHD's module has named its type."""
    with suppress(ImportError):
        import_module("uhd")
    try:
        return block.get_device()
    except TypeError:
        raise RisceError(
            "an X4xx's pins ignore the radio until UHD's set_gpio_src is called, which gr-uhd alone cannot do; "
            "install the UHD Python module that matches GNU Radio (python3-uhd), or step the surface with "
            "another driver"
        ) from None
