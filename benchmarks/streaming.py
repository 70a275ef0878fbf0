"""Start-up."""

import subprocess
import sys
import time

from timing import duration, print_table


def start_up() -> None:
    def seconds(*arguments: str) -> float:
        started = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            assert process.stdout and process.stdout.readline()
            return time.perf_counter() - started

    ours = min(seconds("-m", "risce", "run", "--headless", "--json", "--frames", "1") for _ in range(3))
    imports = min(seconds("-c", "import numba, scipy.linalg, gnuradio.gr; print()") for _ in range(3))
    row = duration(ours), duration(imports), f"{ours / imports:.1f}x"
    print_table("Start-up", ("Command to first estimate", "Importing Numba, SciPy and GNU Radio", "Ratio"), [row])
