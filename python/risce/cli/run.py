"""gr-risce run"""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from risce._errors import RisceError
from risce.cli.options import Force, LinkArgument, SavePattern, console, load_link, require_simulation, warn
from risce.settings.estimators import METHODS

if TYPE_CHECKING:
    from risce.cli.outputs import Outputs
    from risce.display.window import Window
    from risce.flowgraphs.base import Flowgraph
    from risce.link import Link


def command(
    link_file: LinkArgument = None,
    headless: Annotated[bool, typer.Option("--headless", help="Open no window.")] = False,
    json_lines: Annotated[bool, typer.Option("--json", help="Print one JSON line a frame on stdout.")] = False,
    frames: Annotated[int | None, typer.Option(min=1, help="Stop after this many; simulate at full speed.")] = None,
    snr_db: Annotated[float | None, typer.Option(help="The simulated SNR.")] = None,
    seed: Annotated[int | None, typer.Option(help="The simulation's seed.")] = None,
    method: Annotated[str | None, typer.Option(help=f"The estimator: {', '.join(METHODS)}.")] = None,
    data: Annotated[
        bool, typer.Option("--data", help="Send test packets to every user, and show the goodput.")
    ] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the results, as .npz or .mat.")] = None,
    save_pattern: SavePattern = None,
    record: Annotated[Path | None, typer.Option(help="Record the received samples as SigMF.")] = None,
    force: Force = False,
    samples: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Take samples from ZeroMQ.")] = None,
    publish: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Publish results over ZeroMQ.")] = None,
    control: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Answer commands over ZeroMQ.")] = None,
    secret_key: Annotated[str | None, typer.Option(metavar="FILE", help="The control socket's CURVE key.")] = None,
    allow: Annotated[list[str] | None, typer.Option(metavar="FILE", help="A client's public key.")] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Let anyone on the network control it.")] = False,
) -> None:
    """Run the live link until Ctrl-C.

    Example: gr-risce run lab.toml --frames 20 --out channels.npz --save-pattern best.csv
    """
    choices = {"estimator.method": method, "downlink.test_traffic": data or None}
    simulated = {"simulation.snr_db": snr_db, "simulation.seed": seed}
    sockets = {"zmq.samples": samples, "zmq.publish": publish, "zmq.control": control, "zmq.secret_key": secret_key}
    access = {"zmq.allow": allow or None, "zmq.insecure": insecure or None}
    link = load_link(link_file, {**choices, **simulated, **sockets, **access})
    if snr_db is not None or seed is not None:
        require_simulation(link)

    from risce.cli.outputs import Outputs
    from risce.cli.session import keep_window_open
    from risce.cli.terminal import print_summary

    if (out or save_pattern) and link.settings.radio and link.settings.radio.role == "users":
        raise RisceError("the users estimate nothing; give --out and --save-pattern at the base station")
    inputs = [link_file] if link_file else []
    with closing(Outputs(link, out, save_pattern, force, inputs, frames or 0, record)) as outputs:
        flowgraph = make_flowgraph(link, frames or 0, real_time=not frames)
        outputs.follow(flowgraph.reporter)
        try:
            window = _run(flowgraph, record, force, headless, json_lines)
        except RisceError as error:
            raise outputs.explained(error) from None
        except typer.Exit:  # The reader of the lines has all that it wants.
            _save(outputs, flowgraph, console(stderr=True))
            raise
        summary = flowgraph.reporter.summary()
        if summary["frames"] or flowgraph.antennas:
            print_summary(console(stderr=json_lines), summary)
        if (summary["frames"] or out or save_pattern) and summary["failure"]:
            raise RisceError(f"no good frame: {summary['failure']}")
        _save(outputs, flowgraph, console(stderr=json_lines))
    keep_window_open(flowgraph, window)


def _save(outputs: Outputs, flowgraph: Flowgraph, terminal: Console) -> None:
    if flowgraph.reporter.totals.good:
        outputs.save(flowgraph.receiver.best_pattern, terminal)


def _run(flowgraph: Flowgraph, record: Path | None, force: bool, headless: bool, json_lines: bool) -> Window | None:
    from risce.cli.session import run_session

    link = flowgraph.link
    with flowgraph.resources:
        if link.settings.zmq.publish or link.settings.zmq.control:
            from risce.flowgraphs.sockets import add_sockets

            _announce(add_sockets(flowgraph), link)
        if record:
            from risce.flowgraphs.recording import add_recorder

            add_recorder(flowgraph, record, force)
        window = None
        if not headless:
            from risce.display.launch import dashboard_for

            window = dashboard_for(flowgraph)
        try:
            run_session(flowgraph, json_lines, window)
        except RisceError:
            _say_where_the_surface_is(flowgraph)
            raise
    return window


def _say_where_the_surface_is(flowgraph: Flowgraph) -> None:
    """A run that fails has no summary to say it."""
    from risce.cli.terminal import surface_left_on

    if left_on := surface_left_on(flowgraph.reporter.status()):
        console(stderr=True).print(f"The surface was left on {left_on}", soft_wrap=True)


def _announce(endpoints: dict[str, str], link: Link) -> None:
    from risce._sockets import is_loopback

    for key, endpoint in endpoints.items():
        what = "Results" if key == "publish" else "Control"
        console(stderr=True).print(f"{what} on {endpoint}", soft_wrap=True)
    sockets = link.settings.zmq
    if sockets.control and not (sockets.secret_key or is_loopback(sockets.control)):
        warn(f"anyone who can reach {endpoints['control']} can control this receiver")


def make_flowgraph(link: Link, frames: int, real_time: bool) -> Flowgraph:
    if link.settings.radio and link.settings.zmq.samples:
        raise RisceError("samples can come from [radio] or from zmq.samples, not both; remove one")
    if link.settings.zmq.samples and link.settings.downlink.test_traffic:
        raise RisceError("samples from ZeroMQ have no downlink; leave out --data and downlink.test_traffic")
    from risce.cli.precompile import compile_side_by_side

    if link.settings.radio:
        from risce.flowgraphs.radio import RadioLink

        return RadioLink(link, frames, before_opening=compile_side_by_side)
    compile_side_by_side(link)
    if link.settings.zmq.samples:
        from risce.flowgraphs.remote import RemoteReceiver

        return RemoteReceiver(link, frames)
    from risce.flowgraphs.simulated import SimulatedLink

    return SimulatedLink(link, frames, real_time)
