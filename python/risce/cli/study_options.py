"""What `reproduce`, `compare` and `sweep` share: their flags, and running trials behind a progress bar."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risce._errors import RisceError
from risce.cli import INTERRUPTED
from risce.cli.options import console

if TYPE_CHECKING:
    from risce.studies.journal import Journal
    from risce.studies.monte_carlo import Job, Samples

Trials = Annotated[int, typer.Option("--trials", min=2, max=100_000, metavar="N", help="Random channels for a point.")]
ImageFormat = Annotated[str, typer.Option("--format", metavar="png|pdf", help="The plots' format.")]
Workers = Annotated[
    int | None,
    typer.Option("--workers", min=1, max=256, metavar="N", help="How many processes to use. Left out: one a core."),
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]


def prepare_folder(out: Path, table: str, figures: Iterable[str], image_format: str, force: bool) -> None:
    """Make `out`, and refuse now if `table`, or a figure's image or data, could not be written there later."""
    from risce._files import check_writable

    if out.exists() and not out.is_dir():
        raise RisceError(f"{out} is not a folder; choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    figure_files = [f"{name}.{ending}" for name in figures for ending in ("csv", image_format)]
    for file in (table, *figure_files):
        check_writable(out / file, force)


def run_with_progress(
    jobs: Sequence[Job], trials: int, journal: Journal, workers: int | None, scheduler: str | None
) -> list[Samples]:
    from rich.progress import MofNCompleteColumn, Progress

    from risce.studies.monte_carlo import run_trials

    if workers is not None and scheduler is not None:
        raise RisceError("--workers counts local processes, and a cluster has its own; leave out one of the two")
    messages = console(stderr=True)
    if finished := len(journal.batches):
        messages.print(f"Resuming from {finished} finished {'batch' if finished == 1 else 'batches'}.")
    try:
        with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=messages) as bar:
            task = bar.add_task("Trials", total=len(jobs) * trials)
            return run_trials(jobs, trials, journal, workers, scheduler, lambda done: bar.update(task, completed=done))
    except KeyboardInterrupt:
        messages.print("gr-risce: interrupted; run the same command again to resume", soft_wrap=True)
        raise typer.Exit(INTERRUPTED) from None
