"""gr-risce send"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from risce._errors import RisceError
from risce._words import counted
from risce.cli.options import Force, LinkOption, console, load_link, require_simulation

if TYPE_CHECKING:
    from risce.files.transfer import Transfer
    from risce.link import Link


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="User 0's file, user 1's, and so on.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the users put what they receive.")],
    link_file: LinkOption = None,
    snr_db: Annotated[float | None, typer.Option(help="The simulated SNR.")] = None,
    json_lines: Annotated[bool, typer.Option("--json", help="Print one JSON line a frame on stdout.")] = False,
    force: Force = False,
) -> None:
    """Carry one file to each user over the downlink.

    Example: gr-risce send photo.jpg notes.txt --out received
    """
    link = _link_for(len(files), link_file, snr_db)
    targets = _targets(files, out, force)

    from risce.cli.run import make_flowgraph
    from risce.cli.session import run_session
    from risce.files.transfer import Transfer
    from risce.flowgraphs.file_link import FileLink

    flowgraph = make_flowgraph(link, 0, real_time=False)
    with flowgraph.resources, ExitStack() as unfinished:
        transfers = []
        for source, target in zip(files, targets, strict=True):
            transfer = Transfer(source, target, force)
            unfinished.callback(transfer.abandon)
            transfers.append(transfer)
        file_link = FileLink(flowgraph, transfers)
        try:
            run_session(flowgraph, json_lines, progress=partial(_progress, transfers), has_work=file_link.poll)
            file_link.save_arrivals()
        finally:
            _print_arrivals(transfers, json_lines)
    if missing := [str(transfer.source) for transfer in transfers if not transfer.is_saved]:
        raise RisceError(f"stopped before {', '.join(missing)} had arrived; no part of it was kept")


def _link_for(files: int, link_file: Path | None, snr_db: float | None) -> Link:
    """The link, with the modem on. What its file leaves open is chosen so that every user is served."""
    from risce.settings.simulation import SimulationSettings

    link = load_link(link_file, {"simulation.snr_db": snr_db, "users": None if link_file else files})
    if snr_db is not None:
        require_simulation(link)
    if files > link.users:
        raise RisceError(f"the link has {counted(link.users, 'user')} for {files} files; raise users, or send fewer")
    settings = link.settings
    changes: dict[str, Any] = {"downlink.test_traffic": True}
    if "objective" not in settings.beamforming.model_fields_set:
        changes["beamforming.objective"] = "fair"
    if settings.radio and not settings.radio.downlink_samples:
        changes["radio.downlink_samples"] = SimulationSettings().downlink_samples
    return link.replace(changes)


def _targets(files: Sequence[Path], folder: Path, force: bool) -> list[Path]:
    from risce._files import check_writable, existing_file, refuse_overlap

    targets = [folder / existing_file(file).name for file in files]
    refuse_overlap(targets, list(files))
    if folder.exists() and not folder.is_dir():
        raise RisceError(f"{folder} is a file; give --out a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for target in targets:
        check_writable(target, force)
    return targets


def _progress(transfers: Sequence[Transfer]) -> str:
    shares = (transfer.received_bytes / transfer.size if transfer.size else 1 for transfer in transfers)
    return f"arrived {', '.join(f'{int(100 * share)} %' for share in shares)}"


def _print_arrivals(transfers: Sequence[Transfer], json_lines: bool) -> None:
    for user, transfer in enumerate(transfers):
        if transfer.is_saved:
            speed = f" at {8e-3 * transfer.size / transfer.seconds:.0f} kbit/s on air" if transfer.seconds else ""
            repeats = f"{counted(transfer.repeated, 'packet')} repeated"
            line = f"User {user}: {transfer.target}, {counted(transfer.size, 'byte')}{speed}, {repeats}"
            console(stderr=json_lines).print(line, soft_wrap=True)
