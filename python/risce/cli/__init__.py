"""The gr-risce command line. Each command imports what is slow only when it runs."""

import os
import sys


def main() -> None:
    # BLAS threads would fight the scheduler's. The setting counts only before NumPy loads.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from risce.cli.app import run_app

    sys.exit(run_app())
