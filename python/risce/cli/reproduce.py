"""gr-risce reproduce: the paper's figures and claims."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risce._errors import choose
from risce._words import counted
from risce.cli.options import Force, console, warn
from risce.cli.study_options import ImageFormat, Scheduler, Trials, Workers, prepare_folder, run_with_progress

if TYPE_CHECKING:
    from risce.studies.claims import Verdict

# With fewer, chance can decide a verdict, and the command warns of that.
_DEFAULT_TRIALS = 100
_COST = "cost"
_HEADER = ("Claim", "Criterion", "Measured", "Holds")


def command(
    out: Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Where the files go.")] = Path("figures"),
    trials: Trials = _DEFAULT_TRIALS,
    figures: Annotated[
        list[str] | None,
        typer.Option("--figure", metavar="NAME", help="Draw only this figure, such as crb. Repeat it for more."),
    ] = None,
    image_format: ImageFormat = "png",
    seed: Annotated[int, typer.Option("--seed", min=0, metavar="S", help="Seeds the channels and the noise.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Redraw a published paper's results and check its claims.

    The paper is "Channel Estimation for RIS-Empowered Multi-User MISO Wireless Communications", by Wei, Huang,
    Alexandropoulos, Yuen, Zhang and Debbah. It used 2000 trials a point. Each figure comes with its data as CSV.
    After an interruption, the same command goes on where it stopped.

    Example: gr-risce reproduce --figure crb --out figures
    """
    from risce.studies.charts import IMAGE_FORMATS, save_data, save_image
    from risce.studies.claims import judge
    from risce.studies.cost import cost_chart, measure_cost
    from risce.studies.journal import Journal
    from risce.studies.paper_figures import FIGURES
    from risce.studies.tables import write_csv

    image_format = choose("format", image_format, IMAGE_FORMATS)
    known = [*FIGURES, _COST]
    names = list(dict.fromkeys(choose("figure", name, known) for name in figures or known))
    prepare_folder(out, "claims.csv", names, image_format, force)

    chosen = {name: FIGURES[name] for name in names if name in FIGURES}
    experiments = list(dict.fromkeys(each for figure in chosen.values() for each in figure.experiments))
    study = {"--figure": list(map(repr, experiments)), "--trials": trials, "--seed": seed}
    with Journal(out / "reproduce.partial", study, force) as journal:
        jobs = [replace(experiment, seed=seed) for experiment in experiments]
        samples = run_with_progress(jobs, trials, journal, workers, scheduler)
        results = dict(zip(experiments, samples, strict=True))
        charts = {name: figure.chart(results) for name, figure in chosen.items()}
        cost = measure_cost(seed) if _COST in names else None
        if cost is not None:
            charts[_COST] = cost_chart(cost)
        verdicts = judge(results, cost)
        for name, chart in charts.items():
            save_data(chart, out / f"{name}.csv", force)
            save_image(chart, out / f"{name}.{image_format}", force)
        write_csv(out / "claims.csv", [name.lower() for name in _HEADER], map(_row, verdicts), force)

    console().print(f"Wrote {counted(len(charts), 'figure')} with data into {out}", soft_wrap=True)
    if trials < _DEFAULT_TRIALS and experiments:
        warn(f"with only {counted(trials, 'trial')}, chance can decide a verdict")
    _print_claims(verdicts)


def _row(verdict: Verdict) -> tuple[str, ...]:
    return verdict.claim, verdict.criterion, verdict.measured, "yes" if verdict.holds else "NO"


def _print_claims(verdicts: list[Verdict]) -> None:
    from rich import box
    from rich.table import Table

    table = Table(*_HEADER, box=box.SIMPLE_HEAD, title="The paper's claims in this run", show_lines=True)
    for verdict in verdicts:
        table.add_row(*_row(verdict), style=None if verdict.holds else "bold")
    if verdicts:
        console().print(table)
