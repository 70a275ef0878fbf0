"""Release 0.1.0 beside this checkout, as the peer of the benchmarks that time whole flowgraphs."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
COMMIT = "2fbc674"


def own_python() -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(ROOT / "python")}


@contextmanager
def release_python() -> Iterator[dict[str, str]]:
    """The environment in which this Python imports the release. It stays in `build/`, with its compiled kernels."""
    folder = ROOT / "build" / f"release-{COMMIT}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT, "python"], capture_output=True, check=True)
        unfinished = tempfile.mkdtemp(dir=folder.parent)
        subprocess.run(["tar", "-x", "-C", unfinished], input=archive.stdout, check=True)
        Path(unfinished).rename(folder)
    yield os.environ | {"PYTHONPATH": str(folder / "python")}


class Rival:
    """A process that times the jobs in `live_jobs.py` for one version. Two of them can take short turns."""

    def __init__(self, environment: dict[str, str]) -> None:
        command = [sys.executable, Path(__file__).with_name("live_jobs.py")]
        self._process = subprocess.Popen(
            command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def __call__(self, job: str, *arguments: Any) -> Any:
        print(json.dumps([job, *arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()
