"""The gr-risce command line. Each command imports what is slow only when it runs."""

import atexit
import gc
import io
import os
import sys

INTERRUPTED = 130
"""The exit status after Ctrl-C, as a shell gives it: 128 plus the signal's number."""


def main() -> None:
    # BLAS threads would fight the scheduler's. The setting counts only before NumPy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # GNU Radio logs to stdout by default, which belongs to the results.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="replace")  # A sign that the terminal lacks is no reason to lose the report.
    atexit.register(_skip_teardown)
    try:
        from risce.cli.app import run_app

        sys.exit(run_app())
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _skip_teardown() -> None:
    """Python would take Numba's objects apart one by one, which is a fifth of a short command's time."""
    gc.collect()  # What the command has left behind, such as a radio, still closes.
    gc.freeze()
