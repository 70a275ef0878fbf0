"""gr-risce sweep: your own curves."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risce._errors import RisceError, choose
from risce._words import counted
from risce.cli.options import Force, LinkArgument, console, load_link, warn
from risce.cli.study_options import ImageFormat, Scheduler, Trials, Workers, run_with_progress

if TYPE_CHECKING:
    from risce.studies.sweep import Sweep

_DEFAULT_FILE = Path("sweep.csv")
_DEFAULT_AXIS = "simulation.snr_db=-10:30:5"
_VARY_HELP = (
    "A key of the link file and its values, as START:STOP:STEP or a list: snr_db=0:30:5 or surface.bits=1,2,none. "
    f"Repeat it to try every combination; the first is the plot's x axis. Left out: {_DEFAULT_AXIS}."
)
_ESTIMATORS_HELP = "The ways of estimating the channel to compare, such as als,sparse. Left out: the link's."
_PRECODERS_HELP = (
    "The ways of weighting the antennas to compare, such as zf,mmse. With none, the rates are skipped. "
    "Left out: the link's."
)


def command(
    link_file: LinkArgument = None,
    vary: Annotated[list[str] | None, typer.Option("--vary", metavar="KEY=VALUES", help=_VARY_HELP)] = None,
    estimators: Annotated[list[str] | None, typer.Option("--estimators", metavar="LIST", help=_ESTIMATORS_HELP)] = None,
    precoders: Annotated[list[str] | None, typer.Option("--precoders", metavar="LIST", help=_PRECODERS_HELP)] = None,
    trials: Trials = 100,
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE", help="The CSV file; the plot goes beside it.")
    ] = _DEFAULT_FILE,
    image_format: ImageFormat = "png",
    seed: Annotated[
        int | None, typer.Option("--seed", metavar="S", help="The random seed. Left out: simulation.seed.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Plot the estimate's error and the data rate as settings vary.

    The results are a best case: they come from the link's simulated channel, with noise but no other fault.
    After an interruption, the same command goes on where it stopped.

    Example: gr-risce sweep --vary snr_db=0:30:10 --estimators als,ls --out snr.csv
    """
    from risce._files import check_writable
    from risce.settings.estimators import METHODS
    from risce.settings.receiver import PRECODERS
    from risce.studies.axes import parse_axis
    from risce.studies.charts import IMAGE_FORMATS, save_image
    from risce.studies.journal import Journal
    from risce.studies.sweep import Sweep
    from risce.studies.sweep_report import save_rows, sweep_chart, sweep_rows

    if out.suffix.lower() != ".csv":
        raise RisceError(f"--out {out} must end in .csv; the plot goes beside it, in the format of --format")
    image = out.with_suffix(f".{choose('format', image_format, IMAGE_FORMATS)}")
    for path in (out, image):
        check_writable(path, force)
    link = load_link(link_file, {"simulation.seed": seed})
    axes = [parse_axis(text) for text in vary or [_DEFAULT_AXIS]]
    kinds = _names("precoder", precoders, (*PRECODERS, "none"))
    if kinds:
        kinds = [kind for kind in kinds if kind != "none"]
    methods = _names("estimator", estimators, METHODS)
    sweep = Sweep(link, axes, methods, kinds, trials)
    _warn_of_gaps(sweep)

    with Journal(out.with_name(f"{out.name}.partial"), sweep.description(), force) as journal:
        results = run_with_progress([point.job for point in sweep.points], trials, journal, workers, scheduler)
        rows = sweep_rows(sweep, results)
        save_rows(sweep, rows, out, force)
        save_image(sweep_chart(sweep, rows), image, force)
    console().print(f"Wrote {out} and {image}", soft_wrap=True)


def _names(what: str, lists: list[str] | None, options: Collection[str]) -> list[str] | None:
    if not lists:
        return None
    names = [choose(what, name, options) for name in ",".join(lists).split(",")]
    return list(dict.fromkeys(names))


def _warn_of_gaps(sweep: Sweep) -> None:
    from risce.studies.link_trials import ignored_keys

    if ignored := ignored_keys(sweep.link):
        warn(f"a sweep leaves out {', '.join(ignored)}; `gr-risce run` applies them")
    for method in dict.fromkeys(method for point in sweep.points for method in point.refused):
        gaps = [point for point in sweep.points if method in point.refused]
        warn(
            f"{method} is left out at {len(gaps)} of {counted(len(sweep.points), 'point')}, such as "
            f"{sweep.place(gaps[0].values)}: {gaps[0].refused[method]}"
        )
