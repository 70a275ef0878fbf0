"""What is known of a SoapySDR device from its arguments alone, and what that rules out."""

from typing import NamedTuple

from risce._errors import RisceError
from risce.radios.setup import Setup
from risce.settings.radio import RadioSettings


class Model(NamedTuple):
    """The devices of one SoapySDR driver."""

    title: str
    named_by: tuple[str, ...] = ("serial",)
    """The arguments by which the driver tells its devices apart. It takes the first it finds despite any other."""
    channels: int | None = None
    """The most in one direction; None if only the device knows."""
    transmits: bool = True
    is_full_duplex: bool = True
    is_one_a_process: bool = False
    """The driver keeps a single connection, so a second device would silently be the first again."""
    stream_args: str = ""


MODELS = {
    "hackrf": Model("HackRF", channels=1, is_full_duplex=False),
    # Each reading waits for the end of a transfer, which by default takes 131072 samples. The total stays the same.
    "rtlsdr": Model("RTL-SDR", channels=1, transmits=False, stream_args="bufflen=16384,buffers=240"),
    "plutosdr": Model("Pluto", named_by=("uri",), channels=1, is_one_a_process=True),
    "lime": Model("LimeSDR", channels=2),
    "bladerf": Model("bladeRF", channels=2),
}
_SEARCHING_DRIVERS = {
    "uhd": 'leave the driver out, as in "serial=31A2B3C", which also gives the USRP\'s clock',
    "remote": "run gr-risce on the host that has the radio",
}


class Device(NamedTuple):
    """One named device."""

    driver: str
    name: str
    model: Model


def _values(args: str) -> dict[str, str]:
    # As in SoapySDR, keys are case-sensitive and the last of a kind counts. Without a driver it would ask them all.
    pairs = (part.partition("=") for part in args.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def named_device(args: str) -> Device:
    values = _values(args)
    driver = values.get("driver", "")
    if not driver or (driver not in MODELS and driver.lower() in MODELS):
        raise RisceError(f'{args!r} names no SoapySDR driver; write one in lower case, such as "driver=hackrf"')
    if driver in _SEARCHING_DRIVERS:
        raise RisceError(f"SoapySDR's driver {driver} searches the network; {_SEARCHING_DRIVERS[driver]}")
    model = MODELS.get(driver) or Model(f"{driver} device", named_by=("serial", "uri"))
    for key in model.named_by:
        if values.get(key):
            return Device(driver, values[key], model)
    raise RisceError(
        f"{args!r} does not say which {model.title}; add its {' or '.join(model.named_by)}, as in "
        f'"driver={driver},{model.named_by[0]}=...". gr-risce never searches for a radio'
    )


def check_part(device: Device, setup: Setup, radio: RadioSettings) -> None:
    """Refuse a part in the link that the device cannot play."""
    model = device.model
    if setup.receives:
        _check_channels(model, setup, "channels", "lower antennas")
        if radio.time_source != "internal":
            raise RisceError(f"gr-risce does not use the time of the {model.title}; leave radio.time_source out")
        return
    if not model.transmits:
        raise RisceError(
            f'the {model.title} only receives; name a transmitter in radio.user_args, or set role = "base_station"'
        )
    _check_channels(model, setup, "user_channels", "list fewer in radio.users")
    if radio.role == "both" and "driver" in _values(radio.args or ""):
        _check_pair(named_device(radio.args or ""), device)


def _check_channels(model: Model, setup: Setup, key: str, remedy: str) -> None:
    count = len(setup.channels)
    if model.channels is not None and count > model.channels:
        raise RisceError(f"the link needs {count} channels, and the {model.title} has {model.channels}; {remedy}")
    if list(setup.channels) != list(range(count)):
        raise RisceError(f"gr-soapy always takes a device's channels in order from 0; leave radio.{key} out")


def _check_pair(base: Device, users: Device) -> None:
    model = base.model
    if base == users and not model.is_full_duplex:
        raise RisceError(f"the {model.title} cannot send while it receives; name a second radio in radio.user_args")
    if base != users and base.driver == users.driver and model.is_one_a_process:
        raise RisceError(
            f"SoapySDR's driver opens only one {model.title} in a process; "
            'run the users from a copy of the link file with role = "users"'
        )
