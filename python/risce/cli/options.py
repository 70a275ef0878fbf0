"""Arguments and output that several commands share."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from risce._errors import RisceError

if TYPE_CHECKING:
    from risce.link import Link

LinkArgument = Annotated[Path | None, typer.Argument(metavar="[LINK]", help="A link file. Left out: the default link.")]
LinkOption = Annotated[Path | None, typer.Option("--link", help="A link file.")]
RadioLinkArgument = Annotated[Path, typer.Argument(metavar="LINK", help="A link file with a [radio] table.")]
SavePattern = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the best pattern for the last good frame.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace existing files.")]


def console(stderr: bool = False) -> Console:
    """A console that prints the user's text as it is, never as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def warn(message: str) -> None:
    console(stderr=True).print(f"gr-risce: warning: {message}", soft_wrap=True)


def load_link(path: Path | None, overrides: Mapping[str, Any] | None = None) -> Link:
    """The link in `path`, or the default one, with the dotted keys in `overrides` that are not None."""
    from risce.link import Link

    link = Link() if path is None else Link.load(path)
    changes = {key: value for key, value in (overrides or {}).items() if value is not None}
    return link.replace(changes) if changes else link


def load_radio_link(path: Path) -> Link:
    """For a command that needs the base station's radio."""
    link = load_link(path)
    if link.settings.radio is None:
        raise RisceError(f"{path} has no [radio] table; add one that names the base station's radio")
    return link


def require_simulation(link: Link) -> None:
    from risce.radios.kinds import is_simulated

    if link.settings.zmq.samples:
        raise RisceError("--snr-db and --seed cannot change samples from ZeroMQ; give them to `gr-risce simulate`")
    if link.settings.radio and not is_simulated(link.settings.radio.args):
        raise RisceError("--snr-db and --seed cannot change a real radio's samples; leave them out")
