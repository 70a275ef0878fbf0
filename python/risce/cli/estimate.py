"""gr-risce estimate"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from risce._errors import RisceError
from risce._words import counted
from risce.cli import INTERRUPTED
from risce.cli.options import Force, LinkOption, console, load_link, warn

if TYPE_CHECKING:
    from risce._arrays import Array
    from risce.flowgraphs.replay import Replay
    from risce.link import Link

# Often enough for a smooth bar, while leaving the interpreter to the blocks.
_POLL_SECONDS = 0.05
# A log keeps every line, so it gets few.
_LOG_SECONDS = 5.0


def command(
    captures: Annotated[
        list[Path],
        typer.Argument(metavar="CAPTURE...", help="SigMF, one raw file for each antenna, or one interleaved file."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz or .mat file to write.")],
    link_file: LinkOption = None,
    raw_format: Annotated[
        str | None, typer.Option("--format", help="Raw files' samples: cf32 or sc16. Left out: by suffix, else cf32.")
    ] = None,
    save_pattern: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the best pattern for the last good frame.")
    ] = None,
    force: Force = False,
) -> None:
    """Estimate the channels in a recording."""
    from risce._files import refuse_overlap
    from risce.files.capture_files import open_capture
    from risce.files.results import Results, files_of
    from risce.surfaces.patterns import check_pattern_file, write_pattern

    link = load_link(link_file) if link_file else None
    capture = open_capture(captures, link, raw_format)
    other_inputs = [link_file] if link_file else []
    surface = capture.link.settings.surface
    if save_pattern:
        refuse_overlap([out, save_pattern], [*capture.files, *files_of(capture.link), *other_inputs])
        check_pattern_file(save_pattern, surface, force)
    with closing(Results(capture, out, force, other_inputs)) as results:
        for warning in capture.warnings:
            warn(warning)

        from risce.cli.terminal import print_summary
        from risce.flowgraphs.replay import Replay

        flowgraph = Replay(capture)
        flowgraph.reporter.collectors.append(results.collect)
        last_good = _LastGoodFrame()
        if save_pattern:
            flowgraph.reporter.collectors.append(last_good.collect)
        try:
            complete = _run(flowgraph, capture.samples)
        except RisceError as error:
            if not results.rows:
                raise
            path = results.save(flowgraph.reporter.summary(), complete=False)
            raise RisceError(f"{error}. The {results.rows} good frames before that are in {path}") from None
        summary = flowgraph.reporter.summary()
        path = results.save(summary, complete) if results.rows else out
        print_summary(console(), summary)
        if not complete:
            kept = f"the {results.rows} good frames so far are in {path}" if results.rows else "nothing was written"
            console(stderr=True).print(f"gr-risce: interrupted; {kept}", soft_wrap=True)
            raise typer.Exit(INTERRUPTED)
        if not results.rows:
            doubts = f". It was assumed that {', and that '.join(capture.assumptions)}" if capture.assumptions else ""
            raise RisceError(f"no good frame, so nothing was written: {summary['failure']}{doubts}")
        console().print(f"Wrote {counted(results.rows, 'good frame')} to {path}", soft_wrap=True)
        if save_pattern:
            write_pattern(save_pattern, last_good.best_pattern(capture.link), surface, force)
            console().print(f"Wrote the best pattern for the last good frame to {save_pattern}", soft_wrap=True)


class _LastGoodFrame:
    """Keeps the newest good estimate of a run."""

    def __init__(self) -> None:
        self._estimate: Any = None

    def collect(self, estimates: Array, metrics: Any) -> None:
        for index in estimates["fit"]["good"].nonzero()[0][-1:]:
            self._estimate = estimates[index : index + 1].copy()[0]

    def best_pattern(self, link: Link) -> Array:
        from risce.receiver.steering import Steering

        return Steering(link).decide(self._estimate, answers=1).coefficients


def _run(flowgraph: Replay, samples: int) -> bool:
    """Run with progress shown, and return whether the recording's end was reached."""
    from risce.cli.session import until_interrupted

    reached = 0

    def follow(estimates: Any, metrics: Any) -> None:
        nonlocal reached
        reached = int(estimates["measured"]["start_sample"][-1]) + flowgraph.link.frame_length

    flowgraph.reporter.collectors.append(follow)
    with _progress() as show, flowgraph.running(), until_interrupted():
        while flowgraph.poll():
            totals = flowgraph.reporter.totals
            show(min(reached / samples, 1), f"{totals.good} good of {totals.frames} frames")
            time.sleep(_POLL_SECONDS)
        return True
    return False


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
