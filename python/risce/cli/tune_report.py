"""What `gr-risce tune` shows: its progress on stderr, and its result on stdout."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from risce.cli.options import console
from risce.meters.base import Meter
from risce.meters.search import Search
from risce.meters.simulated import SimulatedMeter

# A log keeps every line, so a whole run gets this many.
_LOG_LINES = 8


@contextmanager
def progress(search: Search, total: int) -> Iterator[Callable[[float], None]]:
    """Yields what to call with each reading."""
    terminal = console(stderr=True)
    tuner = search.tuner

    def powers(power_db: float) -> str:
        return f"last {power_db:.1f} dB, best {tuner.best_db:.1f} dB"

    def print_line(power_db: float) -> None:
        if tuner.readings % math.ceil(total / _LOG_LINES) == 0:
            terminal.print(f"Reading {tuner.readings} of {total}: {powers(power_db)}", soft_wrap=True)

    if not terminal.is_terminal:
        yield print_line
        return
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"), TimeRemainingColumn()
    with Progress(*columns, console=terminal, transient=True) as bar:
        task = bar.add_task("", total=total, completed=tuner.readings)
        yield lambda power_db: bar.update(task, completed=tuner.readings, description=powers(power_db))


def print_result(search: Search, meter: Meter, seek: str, total: int, log: Path | None, pattern: Path | None) -> None:
    readings = search.tuner.readings
    rows = {"Readings": f"{readings} of {total}" if readings < total else str(readings)}
    if search.best is not None:
        rows["Best pattern"] = f"{search.tuner.best_db:.2f} dB expected"
        if search.checked_db is not None:
            rows["Best pattern"] += f", {search.checked_db:.2f} dB measured"
        if isinstance(meter, SimulatedMeter):
            rows |= _truth(meter.true_db(search.best), meter.optimum_db(seek), seek)
        if search.is_held:
            rows["Surface"] = "left on the best pattern"
        if pattern:
            rows["Pattern"] = str(pattern)
    if log:
        rows["Log"] = f"{log}; go on with --log {log} --resume" if 0 < readings < total else str(log)
    for name, text in rows.items():
        print(f"{name:<14}{text}", flush=True)


def _truth(found_db: float, optimum_db: float, seek: str) -> dict[str, str]:
    gap = f"{abs(optimum_db - found_db):.2f} dB"
    if seek == "peak":
        return {"Simulated": f"{found_db:.2f} dB, {gap} short of the true optimum of {optimum_db:.2f} dB"}
    return {"Simulated": f"{found_db:.2f} dB, {gap} above the bound of {optimum_db:.2f} dB on the true optimum"}
