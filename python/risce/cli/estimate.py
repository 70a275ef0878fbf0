"""gr-risce estimate"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risce._errors import RisceError
from risce._words import counted
from risce.cli import INTERRUPTED
from risce.cli.options import Force, LinkOption, SavePattern, console, load_link, warn
from risce.cli.signals import stop_on_signals

if TYPE_CHECKING:
    from risce.files.playback import Playback

# A log keeps every line, so it gets few.
_LOG_SECONDS = 5.0


def command(
    captures: Annotated[
        list[Path],
        typer.Argument(metavar="CAPTURE...", help="SigMF, WAV, .npy, File Meta Sink or raw: one, or one an antenna."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz or .mat file to write.")],
    link_file: LinkOption = None,
    raw_format: Annotated[
        str | None, typer.Option("--format", help="Raw samples: cf32, sc16, cs8, cu8 or cf64. Left out: by suffix.")
    ] = None,
    save_pattern: SavePattern = None,
    force: Force = False,
) -> None:
    """Estimate the channels in a recording. It needs no GNU Radio.

    Example: gr-risce estimate take.sigmf-meta --out channels.npz --save-pattern best.csv
    """
    from risce.cli.outputs import Outputs
    from risce.cli.terminal import print_summary
    from risce.files.capture_diagnosis import diagnose
    from risce.files.capture_files import open_capture
    from risce.files.playback import Playback
    from risce.receiver.steering import Steering

    capture = open_capture(captures, load_link(link_file) if link_file else None, raw_format)
    link = capture.link
    inputs = [*capture.files, link_file] if link_file else capture.files
    frames = len(capture.sweeps) or capture.samples // link.layouts[-1].samples + 1
    with closing(Outputs(link, out, save_pattern, force, inputs, frames)) as outputs:
        for warning in capture.warnings:
            warn(warning)
        playback = Playback(capture)
        outputs.follow(playback.reporter)
        try:
            is_complete = _play(playback)
        except RisceError as error:
            raise outputs.explained(error) from None
        summary = playback.reporter.summary()
        print_summary(console(), summary)
        if not is_complete:
            kept = outputs.save_part()
            outcome = f"the {kept}" if kept else "nothing was written"
            console(stderr=True).print(f"gr-risce: interrupted; {outcome}", soft_wrap=True)
            raise typer.Exit(INTERRUPTED)
        if not summary["good"]:
            doubts = f". It was assumed that {', and that '.join(capture.assumptions)}" if capture.assumptions else ""
            cause = diagnose(capture) or f"{summary['failure']}{doubts}"
            raise RisceError(f"no good frame, so nothing was written: {cause}")
        latest = playback.reporter.totals.latest_good
        outputs.save(lambda: Steering(link).decide(latest, answers=1).coefficients, console())


def _play(playback: Playback) -> bool:
    """Show the progress, and return whether the recording's end was reached."""
    # A signal is heeded between two steps, when every array of the results has the same frames.
    stop = stop_on_signals()
    totals = playback.reporter.totals
    with _progress() as show, closing(playback.steps()) as steps:
        for share in steps:
            show(share, f"{totals.good} good of {counted(totals.frames, 'frame')}")
            if stop.is_set():
                return False
    return True


@contextmanager
def _progress() -> Iterator[Callable[[float, str], None]]:
    """A bar on a terminal; in a log, a line at the start and then every few seconds."""
    from rich.progress import Progress

    terminal = console(stderr=True)
    due = 0.0
    if terminal.is_terminal:
        with Progress(console=terminal, transient=True, refresh_per_second=5) as bar:
            task = bar.add_task("Estimating", total=1)
            yield lambda share, text: bar.update(task, completed=share, description=text)
        return

    def log(share: float, text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_SECONDS
            terminal.print(f"Estimating: {share:.0%}, {text}")

    yield log
