"""The peak memory of `run` with 4096 one-bit elements, beside the release."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from release import own_python, release_python
from timing import print_table

_LINK = "[surface]\nrows = 64\ncolumns = 64\nbits = 1\n"
# A child inherits its parent's peak, and other benchmarks raise this process's. So a small process goes between.
_PRINT_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _run(link: Path, environment: dict[str, str]) -> tuple[float, float]:
    """The peak in MB, and the mean NMSE in dB."""
    command = [sys.executable, "-m", "risce", "run", str(link), "--headless", "--json", "--frames", "3"]
    measured = [sys.executable, "-c", _PRINT_PEAK, *command]
    run = subprocess.run(measured, env=environment, capture_output=True, check=True)
    *lines, peak_kb = run.stdout.splitlines()
    return int(peak_kb) * 1024 / 1e6, float(np.mean([json.loads(line)["nmse_db"] for line in lines]))


def _with_kernels_cached(link: Path, environment: dict[str, str]) -> tuple[float, float]:
    _run(link, environment)
    return _run(link, environment)


def of_a_large_surface() -> None:
    with tempfile.TemporaryDirectory() as folder, release_python() as release:
        link = Path(folder) / "link.toml"
        link.write_text(_LINK)
        peak, error_db = _with_kernels_cached(link, own_python())
        release_peak, release_error_db = _with_kernels_cached(link, release)
    errors = f"{error_db:.1f} / {release_error_db:.1f}"
    row = f"{peak:.0f} MB", f"{release_peak:.0f} MB", f"{peak / release_peak:.2f}", errors
    print_table("`run` with 4096 one-bit elements", ("Peak memory", "Release", "Ratio", "NMSE of each, dB"), [row])
