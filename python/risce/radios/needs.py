"""What a link asks of its base station's radio, held against what that radio can do."""

from risce._errors import RisceError
from risce.link import Link
from risce.radios.base import Radio
from risce.radios.setup import radio_settings
from risce.surfaces.gpio import gpio_bank


def check_gpio(link: Link, radio: Radio) -> None:
    """Refuse a GPIO surface on a radio that cannot drive it."""
    bank = gpio_bank(link)
    able = radio.capabilities
    if bank and not (able.has_clock and able.timed_commands and able.gpio_banks):
        raise RisceError(
            f"{radio.args!r} has no GPIO pins that switch at a given time, which a usrp-gpio surface needs; "
            "step the surface with another driver, let it run by itself, or use a USRP"
        )


def check_timed_bursts(link: Link, radio: Radio) -> None:
    """Refuse a downlink or a calibration on a radio that cannot send at a given time."""
    able = radio.capabilities
    if able.has_clock and able.timed_commands:
        return
    if radio_settings(link).downlink_samples:
        raise RisceError(
            f"{radio.args!r} cannot send at a given time, which a downlink needs; "
            "set radio.downlink_samples to 0, or use a USRP"
        )
    raise RisceError(
        f"{radio.args!r} cannot send at a given time, which calibration needs; "
        "only a downlink is calibrated, so leave radio.calibration out, or use a USRP"
    )
