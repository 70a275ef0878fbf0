"""gr-risce control"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from risce._errors import RisceError

# A day: no answer takes longer, and a socket cannot wait for just any number of milliseconds.
_LONGEST_TIMEOUT_SECONDS = 86400


def command(
    endpoint: Annotated[str, typer.Argument(help="The port or address that `run --control` was given.")],
    key: Annotated[
        str | None,
        typer.Argument(help="The setting: method, precoder or objective; in a simulation also snr_db or paused."),
    ] = None,
    value: Annotated[str | None, typer.Argument(help="Its new value.")] = None,
    server_key: Annotated[Path | None, typer.Option(help="The receiver's public key, a .key file.")] = None,
    secret_key: Annotated[Path | None, typer.Option(help="Your own secret key, a .key_secret file.")] = None,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for the answer.")] = 60.0,
) -> None:
    """Print a running receiver's status as JSON, or change one of its settings.

    Example: gr-risce control 5557 precoder zf
    """
    from risce.network.control import ask

    if not 0 < timeout <= _LONGEST_TIMEOUT_SECONDS:
        raise RisceError(f"--timeout must be above 0 and at most {_LONGEST_TIMEOUT_SECONDS} seconds")
    request: dict[str, Any] = {"command": "status"}
    if value is not None:
        request = {"command": "set", "key": key, "value": _typed(value)}
    elif key not in (None, "status"):
        raise RisceError(f"give a value after {key}, or leave both out for the status")
    status = ask(endpoint, request, timeout, server_key, secret_key)
    print(json.dumps(status, indent=2))


def _typed(text: str) -> bool | float | str:
    try:
        return float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)
