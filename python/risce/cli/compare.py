"""gr-risce compare: the methods beyond the paper, drawn against the paper's."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from risce._errors import choose
from risce._words import counted
from risce.cli.options import Force, console, warn
from risce.cli.study_options import ImageFormat, Trials, Workers, prepare_folder, run_with_progress

if TYPE_CHECKING:
    from risce.studies.net_rate import Choice

# With fewer, chance can decide which method leads, and the command warns of that.
_DEFAULT_TRIALS = 30
_DEFAULT_FOLDER = Path("figures", "beyond")
_FIGURES = ("partitioning", "sparse", "tracking", "objective", "net-rate", "net-rate-frame")
_CHOICES = "net-rate-choices.csv"


def command(
    out: Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Where the files go.")] = _DEFAULT_FOLDER,
    channels: Annotated[
        Path | None,
        typer.Option("--channels", metavar="FILE", help="Your channels, in .npz or .mat. Left out: simulated."),
    ] = None,
    trials: Trials = _DEFAULT_TRIALS,
    image_format: ImageFormat = "png",
    workers: Workers = None,
    force: Force = False,
) -> None:
    """Compare gr-risce's own methods with published ones.

    Those are from "Channel Estimation for RIS-Empowered Multi-User MISO Wireless Communications", by Wei, Huang,
    Alexandropoulos, Yuen, Zhang and Debbah. Six figures show the error of the channel estimates and the data rates,
    each with its data as CSV. It takes a few minutes. After an interruption, the same command goes on where it stopped.

    Example: gr-risce compare --out comparison
    """
    from risce.studies.charts import IMAGE_FORMATS, save_data, save_image
    from risce.studies.comparisons import Comparison, Objectives, Partitioning, Sparsity, Tracking
    from risce.studies.journal import Journal
    from risce.studies.net_rate import Choice, NetRate
    from risce.studies.scenes import LINE_OF_SIGHT, RAYLEIGH, RICIAN_K_DB, file_scene
    from risce.studies.tables import write_csv

    image_format = choose("format", image_format, IMAGE_FORMATS)
    second_scene = LINE_OF_SIGHT if channels is None else file_scene(channels)
    scenes = RAYLEIGH, second_scene
    prepare_folder(out, _CHOICES, _FIGURES, image_format, force)
    if channels is None:
        console().print(
            f"No --channels: line of sight is the built-in Rician model, with a factor of {RICIAN_K_DB} dB."
        )

    net = NetRate(scenes)
    jobs: list[Comparison] = [Partitioning(), Sparsity(scenes), Tracking(), Objectives(scenes), net]
    channels_hash = None if channels is None else hashlib.sha256(channels.read_bytes()).hexdigest()
    study = {"--channels": channels_hash, "--trials": trials}
    with Journal(out / "compare.partial", study, force) as journal:
        results = run_with_progress(jobs, trials, journal, workers, None)
        charts = [job.chart(samples) for job, samples in zip(jobs, results, strict=True)]
        charts.append(net.chart(results[-1], whole_frame=True))
        for name, chart in zip(_FIGURES, charts, strict=True):
            save_data(chart, out / f"{name}.csv", force)
            save_image(chart, out / f"{name}.{image_format}", force)
        choices = [*net.choices(results[-1], whole_frame=False), *net.choices(results[-1], whole_frame=True)]
        write_csv(out / _CHOICES, Choice._fields, choices, force)

    console().print(f"Wrote {len(charts)} figures with data into {out}", soft_wrap=True)
    if trials < _DEFAULT_TRIALS:
        warn(f"with only {counted(trials, 'trial')}, chance can decide which method leads")
    _print_net_rates(choices)


def _print_net_rates(choices: list[Choice]) -> None:
    from rich import box
    from rich.table import Table

    tables: dict[str, dict[str, dict[str, str]]] = {}
    for choice in choices:
        rows = tables.setdefault(f"{choice.channels}: bit/s/Hz after {choice.charged}", {})
        rates = rows.setdefault(choice.recipe, {})
        rates[str(choice.coherence_slots)] = f"{choice.net_rate:.1f}"
    for title, rows in tables.items():
        table = Table("Coherence time in slots", box=box.SIMPLE_HEAD, title=title, pad_edge=False)
        for slots in next(iter(rows.values())):
            table.add_column(slots, justify="right")
        for recipe, rates in rows.items():
            table.add_row(recipe, *rates.values())
        console().print(table)
