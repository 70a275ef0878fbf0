"""How long a new user waits, while nothing is compiled yet."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from timing import duration, print_table

_README = Path(__file__).parents[1] / "README.md"


class _Wait(NamedTuple):
    """One run of a program."""

    seconds: float
    processor_seconds: float
    longest_silence: float
    results: list[str]


def _childrens_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _wait_for(arguments: list[str], cache: str) -> _Wait:
    moments = [time.perf_counter()]
    used_before = _childrens_seconds()
    results = []
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-u", *arguments]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
        for line in run.stdout or ():
            moments.append(time.perf_counter())
            if line.startswith(("{", "(")):  # a JSON line, or the example's answer
                results.append(line)
    if run.returncode or not results:
        raise RuntimeError(f"{command} failed")
    seconds = time.perf_counter() - moments[0]
    return _Wait(seconds, _childrens_seconds() - used_before, float(np.diff(moments).max()), results)


def with_an_empty_cache() -> None:
    example = _README.read_text().split("```python\n")[1].split("```")[0]
    programs = {
        "The README's example": ["-c", example],
        "`run --headless --json --frames 5`": ["-m", "risce", "run", "--headless", "--json", "--frames", "5"],
    }
    rows = []
    for name, arguments in programs.items():
        with tempfile.TemporaryDirectory() as cache:
            cold = _wait_for(arguments, cache)
            warm = _wait_for(arguments, cache)
        same = "yes" if cold.results == warm.results else "no"
        times = cold.seconds, cold.processor_seconds, cold.longest_silence, warm.seconds
        rows.append([name, *map(duration, times), same])
    header = "Program", "Empty cache", "Processor time", "Longest silence", "Second run", "Same results"
    print_table("The first minute", header, rows)
