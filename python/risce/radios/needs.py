"""What a link asks of its base station's radio, held against what that radio can do."""

from collections.abc import Mapping

from risce._errors import RisceError
from risce.link import Link
from risce.radios.base import Radio
from risce.radios.setup import radio_settings
from risce.surfaces.gpio import gpio_bank, gpio_wiring


def check_gpio(link: Link, radio: Radio) -> None:
    """Refuse a GPIO surface on a radio that cannot drive it."""
    bank = gpio_bank(link)
    able = radio.capabilities
    if bank and not (able.has_clock and able.timed_commands and able.gpio_banks):
        raise RisceError(
            f"{radio.args!r} has no GPIO pins that switch at a given time, which a usrp-gpio surface needs; "
            "step the surface with another driver, let it run by itself, or use a USRP"
        )


def check_open_gpio(link: Link, radio: Radio) -> None:
    """Refuse a bank or a slot rate that the radio, now that it knows its model, cannot serve."""
    bank = gpio_bank(link)
    if not bank:
        return
    check_gpio(link, radio)
    able = radio.capabilities
    settings = radio_settings(link)
    # gr-uhd's thread would die of a wrong bank, with only a line in the log.
    if bank not in able.gpio_banks:
        raise RisceError(
            f"the radio has no GPIO bank {bank} for a surface; in surface.driver, "
            f"choose from {', '.join(able.gpio_banks)}"
        )
    if settings.latency > able.longest_lead:
        raise RisceError(
            f"this radio's stream would not survive an overflow with commands over {1e3 * able.longest_lead:g} ms "
            f"ahead; set radio.latency to {able.longest_lead:g} or less"
        )
    if gpio_wiring(link, settings, able.timed_commands).mask >> able.gpio_pins:
        raise RisceError(f"this radio's GPIO pins count from 0 to {able.gpio_pins - 1}; list only those under [radio]")


def check_channels(radio: Radio, counts: Mapping[str, int]) -> None:
    """Refuse channels that cannot stream together. `counts` has those of each kind of block asked for so far."""
    pairs = radio.capabilities.channel_counts
    if pairs is None:
        return
    receiving = max(counts.get("receive", 0), counts.get("user_receive", 0))
    sending = max(counts.get("users", 0), counts.get("downlink", 0))
    # A direction that nobody has asked for yet may still come.
    if any(receiving in (0, inputs) and sending in (0, outputs) for inputs, outputs in pairs):
        return
    choices = ", ".join(f"{inputs} and {outputs}" for inputs, outputs in sorted(pairs))
    raise RisceError(
        f"{radio.args!r} cannot receive on {receiving} and send on {sending} channels at once, only on {choices}; "
        "change antennas or radio.users, or name another radio for the users in radio.user_args"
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
