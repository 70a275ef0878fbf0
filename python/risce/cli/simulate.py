"""gr-risce simulate"""

import time
from typing import Annotated

import typer

from risce._words import counted
from risce.cli.options import LinkArgument, console, load_link, warn
from risce.cli.signals import until_interrupted

_DEFAULT_PORTS = {"zmq.samples": 5555, "zmq.publish": 5556}
# Often enough to report a change at once, while leaving the interpreter to the blocks.
_POLL_SECONDS = 0.05


def command(
    link_file: LinkArgument = None,
    samples: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Where `run --samples` finds the samples.")
    ] = None,
    publish: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Where `run --publish` offers the patterns.")
    ] = None,
    snr_db: Annotated[float | None, typer.Option(help="The simulated signal-to-noise ratio, in dB.")] = None,
    seed: Annotated[int | None, typer.Option(help="The simulation's random seed.")] = None,
) -> None:
    """Simulate a radio and a surface for a receiver in another process, until Ctrl-C.

    It sends samples to `run --samples` over ZeroMQ, and applies the patterns from `run --publish`.
    An ENDPOINT is a port on this computer, HOST:PORT or ipc://PATH.

    Example: gr-risce simulate examples/split.toml
    """
    simulated = {"simulation.snr_db": snr_db, "simulation.seed": seed}
    link = load_link(link_file, {"zmq.samples": samples, "zmq.publish": publish, **simulated})
    if not link.settings.zmq.samples:
        ports = dict(_DEFAULT_PORTS)
        if link.settings.zmq.publish:
            del ports["zmq.publish"]
        link = link.replace(ports)

    from risce.flowgraphs.remote import RemoteRadio

    radio = RemoteRadio(link)
    terminal = console(stderr=True)
    terminal.print(
        f"Sending {counted(link.antennas, 'antenna')} at {link.sample_rate:g} S/s on {radio.endpoint}", soft_wrap=True
    )
    if radio.patterns is None:
        warn("the loop is open; to close it, give both ends --publish")
    shown = None
    with radio.running(), until_interrupted():
        while radio.poll():
            time.sleep(_POLL_SECONDS)
            if radio.patterns:
                advice = radio.patterns.status().get("advice")
                state = f"No patterns: {advice}" if advice else f"Taking patterns from {link.settings.zmq.publish}"
                # The cause, in brackets, changes often during one absence, and is not worth a new line.
                headline = state.partition("(")[0]
                if headline != shown:
                    shown = headline
                    terminal.print(state, soft_wrap=True)
    counts = radio.patterns.status()["counters"] if radio.patterns else {"patterns": 0, "skipped_messages": 0}
    print(f"Stopped. Patterns: {counts['patterns']} taken, {counts['skipped_messages']} skipped.")
