"""gr-risce surface set, test, serve and emulate"""

from __future__ import annotations

import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risce._errors import RisceError, choose
from risce._words import counted, numbered
from risce.cli.options import LinkOption, load_link, warn
from risce.cli.signals import stop_on_signals

if TYPE_CHECKING:
    from risce.settings.surface import SurfaceSettings
    from risce.surfaces import Surface

# The error names only this many wrong elements, so that it stays short.
_LISTED_ELEMENTS = 12
# This is how soon the emulator stops after a signal.
_POLL_SECONDS = 0.05

_HELP = "Drive, check, share or emulate a surface.\n\nExample: gr-risce surface test simulated:8x8"
commands = typer.Typer(no_args_is_help=True, help=_HELP, rich_markup_mode=None)

Driver = Annotated[
    str,
    typer.Argument(
        metavar="DRIVER:ADDRESS",
        help="opensourceris:PORT, openris:HOST:PORT, tmytek:SERIAL, zmq:ENDPOINT or simulated:ROWSxCOLUMNS.",
    ),
]
ServerKey = Annotated[Path | None, typer.Option("--server-key", help="For zmq: the server's .key file.")]
SecretKey = Annotated[Path | None, typer.Option("--secret-key", help="For zmq: this end's .key_secret file.")]


@commands.command("set")
def set_pattern(
    driver: Driver,
    pattern_file: Annotated[Path, typer.Argument(help="States or coefficients (CSV, text, .npy, .mat), or hex.")],
    link: LinkOption = None,
    server_key: ServerKey = None,
    secret_key: SecretKey = None,
) -> None:
    """Put one pattern on a surface, and read it back.

    Example: gr-risce surface set opensourceris:/dev/ttyUSB0 best.csv
    """
    from risce._files import existing_file
    from risce.surfaces.base import to_hex
    from risce.surfaces.checkup import apply_and_verify
    from risce.surfaces.patterns import read_pattern

    existing_file(pattern_file)
    settings = _settings(link)
    with _open(driver, settings, server_key, secret_key) as surface:
        states = read_pattern(pattern_file, surface, settings)
        verified = apply_and_verify(surface, states)
    readback = "readback agrees" if verified else "it has no readback"
    print(f"Set {_describe(surface)}; {readback}.")
    if surface.bits == 1:
        print(f"0x{to_hex(states)}")


@commands.command("test")
def check(
    driver: Driver,
    link: LinkOption = None,
    patterns: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many patterns to try.")] = 50,
    server_key: ServerKey = None,
    secret_key: SecretKey = None,
) -> None:
    """Report a surface's readback and switching time.

    Example: gr-risce surface test opensourceris:/dev/ttyUSB0
    """
    import numpy as np

    from risce.surfaces.checkup import check_surface
    from risce.surfaces.wiring import live_elements

    settings = _settings(link)
    with _open(driver, settings, server_key, secret_key) as surface:
        print(f"Surface         {_describe(surface)}", flush=True)
        alive = True if settings is None else live_elements(settings)
        result = check_surface(surface, patterns, alive)
    fastest, median, slowest = 1000 * np.percentile(result.seconds, [0, 50, 100])
    agreed = f"{result.read_back - result.mismatches} of {result.read_back} patterns agree"
    print(f"Readback        {agreed if result.read_back else 'not offered by this device'}")
    print(f"Switching time  {median:.2f} ms median, {fastest:.2f} to {slowest:.2f} ms")
    print(f"Retries         {surface.retries}")
    print(f"Restarts        {surface.restarts}")
    if wrong := sorted(result.wrong_elements):
        listed = numbered("element", wrong[:_LISTED_ELEMENTS])
        if len(wrong) > _LISTED_ELEMENTS:
            listed += f" and {len(wrong) - _LISTED_ELEMENTS} more"
        raise RisceError(
            f"the device's {listed} (counted from 0) read back wrong; "
            "check the cable, and that nothing else drives the surface"
        )
    if surface.restarts:
        raise RisceError("the surface restarted during the test, which drops its pattern; check its power supply")


@commands.command()
def serve(
    driver: Driver,
    listen: Annotated[str, typer.Option(metavar="ENDPOINT", help="Left out: tcp://127.0.0.1:5570.")] = "",
    secret_key: Annotated[Path | None, typer.Option(help="This server's .key_secret file.")] = None,
    allow: Annotated[list[Path] | None, typer.Option(help="A client's .key file. Repeat it for each client.")] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Leave loopback without keys: anyone who can connect sets the surface.")
    ] = False,
) -> None:
    """Share a surface, for the zmq driver. It needs no GNU Radio.

    Example: gr-risce surface serve opensourceris:/dev/ttyUSB0
    """
    import zmq

    from risce._sockets import Access, is_loopback, listening
    from risce.surfaces import open_surface
    from risce.surfaces.messages import DEFAULT_ENDPOINT, MAX_BYTES
    from risce.surfaces.server import SurfaceServer

    stop = stop_on_signals()
    address = listen or DEFAULT_ENDPOINT
    access = Access(secret_key, tuple(allow or ()), insecure)
    with (
        listening(zmq.ROUTER, address, access, MAX_BYTES) as router,
        open_surface(driver) as surface,
    ):
        endpoint = router.getsockopt_string(zmq.LAST_ENDPOINT)
        if not (secret_key or is_loopback(address)):
            warn(f"anyone who can reach {endpoint} can set this surface")
        print(f"Serving {_describe(surface)} at zmq:{endpoint}", flush=True)
        server = SurfaceServer(surface, warn)
        server.serve(router, stop)
    print(f"Stopped. Requests: {server.answered} answered, {server.refused} refused.")


@commands.command()
def emulate(
    device: Annotated[str, typer.Option(metavar="NAME", help="opensourceris or openris.")] = "opensourceris",
    port: Annotated[
        str | None,
        typer.Option(
            "--port", metavar="PORT", help="A name for the port, or for openris a number. Left out: a free one."
        ),
    ] = None,
    jitter_ms: Annotated[float, typer.Option(min=0, max=60_000, help="The longest random delay of a reply.")] = 2.0,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=CHANCE",
            help="Spoil that share of the messages: lost-message, lost-reply, late or restart; for opensourceris also "
            "split, noise or corrupt; for openris also refuse. Repeat it for several.",
        ),
    ] = None,
) -> None:
    """Emulate an OpenSourceRIS or an OpenRIS, and print its DRIVER:ADDRESS.

    Example: gr-risce surface emulate --device openris
    """
    emulators = {"opensourceris": _emulate_opensourceris, "openris": _emulate_openris}
    run = emulators[choose("--device", device, emulators)]
    faults = _parse_faults(fault or [])
    run(port, jitter_ms / 1000, faults, stop_on_signals())


def _emulate_opensourceris(port: str | None, jitter: float, faults: dict[str, float], stop: threading.Event) -> None:
    from risce.surfaces import OpenSourceRisEmulator

    with OpenSourceRisEmulator(Path(port) if port else None, jitter=jitter, faults=faults) as emulator:
        print(f"opensourceris:{emulator.port}", flush=True)
        while not stop.is_set():
            time.sleep(_POLL_SECONDS)


def _emulate_openris(port: str | None, jitter: float, faults: dict[str, float], stop: threading.Event) -> None:
    from risce.surfaces import OpenRisEmulator

    if port and not port.isdecimal():
        raise RisceError(f"an OpenRIS listens on a TCP port, not on {port}; give a number, like --port 13591")
    with OpenRisEmulator(int(port or 0), jitter=jitter, faults=faults) as emulator:
        print(f"openris:{emulator.address}", flush=True)
        while not stop.is_set():
            if emulator.crash:
                raise RisceError(f"{emulator.crash}, which stops an OpenRIS's server; mend the client, and start again")
            time.sleep(_POLL_SECONDS)


def _parse_faults(texts: list[str]) -> dict[str, float]:
    faults = {}
    for text in texts:
        try:
            name, chance = text.split("=")
            faults[name] = float(chance)
        except ValueError:
            raise RisceError("--fault takes a name and a chance between 0 and 1, like --fault late=0.1") from None
    return faults


def _settings(link: Path | None) -> SurfaceSettings | None:
    return None if link is None else load_link(link).settings.surface


def _open(driver: str, settings: SurfaceSettings | None, server_key: Path | None, secret_key: Path | None) -> Surface:
    from risce.surfaces import open_surface

    keys = {"server_key": server_key, "secret_key": secret_key}
    return open_surface(driver, settings, **{name: path for name, path in keys.items() if path})


def _describe(surface: Surface) -> str:
    rows, columns = surface.shape
    return f"{rows} x {columns} elements of {counted(surface.bits, 'bit')}"
