"""Addresses that carry options, as in 192.168.4.1:13591,tiles=1+2."""

from collections.abc import Mapping

from risce._errors import RisceError, choose


def split_options(driver: str, address: str, defaults: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    """Return what comes before the first comma, and `defaults` updated by each NAME=VALUE after it."""
    device, *parts = address.split(",")
    given: dict[str, str] = {}
    for part in parts:
        name, _, value = part.partition("=")
        if not value.strip():
            raise RisceError(
                f"{part!r} in the {driver} address is not NAME=VALUE; the names are {', '.join(defaults)}, "
                "and a comma starts a new option"
            )
        name = choose(f"{driver} option", name, defaults)
        if name in given:
            raise RisceError(f"the {driver} address gives {name} twice; keep one")
        given[name] = value.strip()
    return device.strip(), {**defaults, **given}
