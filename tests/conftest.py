import gc
import os
import subprocess

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["companion_user"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Many tests collect garbage, and need not search all that has been imported each time."""
    gc.freeze()


@pytest.fixture(scope="session")
def display():
    """The DISPLAY of an X server. Each xdist worker has its own, since Xvfb picks a free number."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "1280x800x24"]
    command = ["setpriv", "--pdeathsig", "TERM", *command]  # A time-out ends pytest with no clean-up.
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            number = server.stdout.readline().strip()
            assert number, "Xvfb did not start"
            yield f":{number}"
        finally:
            server.terminate()
