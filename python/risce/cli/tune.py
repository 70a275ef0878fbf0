"""gr-risce tune"""

import math
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from risce._errors import RisceError, choose
from risce.cli.options import Force, LinkArgument, load_link
from risce.cli.signals import stop_on_signals

# A day. A longer wait is a mistake in the unit.
_MAX_SECONDS = 86_400


def command(
    link_file: LinkArgument = None,
    meter: Annotated[
        str,
        typer.Option(
            "--meter",
            metavar="METER",
            help="What reads the power: simulation, radio, scpi:RESOURCE (a lab instrument) or program:COMMAND.",
        ),
    ] = "simulation",
    surface: Annotated[
        str | None, typer.Option(metavar="DRIVER:ADDRESS", help="The surface. Left out: the link's surface.driver.")
    ] = None,
    seek: Annotated[str, typer.Option(help="peak for the most power, or null for the least.")] = "peak",
    readings: Annotated[
        int | None,
        typer.Option(min=1, help="How many in all, with any resumed. Left out: 2 for each element, and at least 32."),
    ] = None,
    log: Annotated[
        Path | None, typer.Option(help="Write the readings here. Left out: tune-DATE-TIME.csv, or none if simulated.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the readings in --log.")] = False,
    save_pattern: Annotated[Path | None, typer.Option(help="Write the best pattern, for `surface set`.")] = None,
    force: Force = False,
    timeout: Annotated[float, typer.Option(min=0.001, max=_MAX_SECONDS, help="Seconds to wait for a reading.")] = 10.0,
    settle: Annotated[
        float | None,
        typer.Option(min=0, max=_MAX_SECONDS, help="Seconds to wait after the surface switches, before a reading."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The random seed of the search and of the simulation.")
    ] = None,
    antenna: Annotated[int | None, typer.Option(min=0, help="radio, simulation: which antenna. Left out: 0.")] = None,
    user: Annotated[int | None, typer.Option(min=0, help="radio, simulation: whose power. Left out: 0.")] = None,
    samples: Annotated[int | None, typer.Option(min=1, help="radio: samples in each reading. Left out: 4096.")] = None,
    linear: Annotated[bool, typer.Option("--linear", help="scpi, program: answers are watts, not dB.")] = False,
    query: Annotated[
        str | None, typer.Option(help="scpi: the command that takes a new reading. Left out: READ?")
    ] = None,
    setup: Annotated[list[str] | None, typer.Option(help="scpi: a command to send first. Repeat it for more.")] = None,
    visa_library: Annotated[str | None, typer.Option(help="scpi: PyVISA's backend, such as @py.")] = None,
) -> None:
    """Find a surface's best pattern from power readings alone.

    An option whose help starts with the names of meters applies only to those.

    Example: gr-risce tune --readings 64 --save-pattern best.csv
    """
    from risce.cli.tune_bench import Bench, MeterOptions
    from risce.cli.tune_report import print_result, progress
    from risce.files.power_log import PowerLog
    from risce.meters.search import SEEKS, Search, default_readings
    from risce.surfaces.patterns import check_pattern_file, write_pattern

    seek = choose("--seek", seek, SEEKS)
    if math.isnan(timeout) or math.isnan(settle or 0):
        raise RisceError("--timeout and --settle take seconds, not NaN")
    options = MeterOptions(timeout, settle, antenna, user, samples, linear or None, query, setup or None, visa_library)
    link = load_link(link_file, {"surface.driver": surface, "simulation.seed": seed})
    bench = Bench(meter, options, link, is_described=link_file is not None, names_surface=surface is not None)
    if log is None and not resume and bench.kind != "simulation":
        log = Path(time.strftime("tune-%Y%m%d-%H%M%S.csv"))
    _check_files(link_file, log, save_pattern, resume, force)

    stop = stop_on_signals()
    with ExitStack() as resources:
        bench.open_surface(resources)
        settings = bench.link.settings.surface
        if save_pattern:
            check_pattern_file(save_pattern, settings, force)
        # A log that does not fit is refused before anything transmits, and none is replaced until the meter is open.
        power_log = None
        if log and resume:
            power_log = resources.enter_context(closing(PowerLog(log, settings, seek, resume=True)))
        instrument = bench.open_meter(resources, stop)
        if log and not resume:
            power_log = resources.enter_context(closing(PowerLog(log, settings, seek, force=force)))
        search = Search(settings, seek, power_log, seed or 0)
        total = readings or default_readings(settings.elements)
        try:
            with progress(search, total) as show:
                search.run(bench.surface, instrument, total, show, stop, bench.settle)
        finally:
            if save_pattern and search.best is not None:
                write_pattern(save_pattern, search.best, settings, force)
            print_result(search, instrument, seek, total, log, save_pattern)


def _check_files(link_file: Path | None, log: Path | None, pattern: Path | None, resume: bool, force: bool) -> None:
    from risce._files import refuse_overlap
    from risce.files.power_log import check_log

    if resume and log is None:
        raise RisceError("--resume needs the log to go on from; add --log FILE")
    refuse_overlap([path for path in (log, pattern) if path], [link_file] if link_file else [])
    if log:
        check_log(log, resume, force)
