"""Real worker processes, real signals, and a real Dask cluster on loopback."""

import os
import signal
import socket
import subprocess
import time

import psutil
import pytest
from distributed import LocalCluster

from risce import RisceError
from risce.cli import sweep
from support import COMMAND

VARY, TRIALS = "snr_db=0,10", 1500


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    path = tmp_path_factory.mktemp("link") / "link.toml"
    # The hold slots make each task larger than a pipe holds, as a real link's is.
    path.write_text("[surface]\nrows = 2\ncolumns = 2\n[training]\nhold_slots = 2000\n")
    return path


def run(link, out, trials=TRIALS, **options):
    sweep.command(link, [VARY], precoders=["none"], trials=trials, out=out, **options)
    return out.read_bytes()


def start(link, out):
    """A sweep on two workers, once it has finished a batch."""
    flags = ["--vary", VARY, "--precoders", "none", "--trials", TRIALS, "--out", out, "--workers", 2]
    process = subprocess.Popen(
        [*COMMAND, "sweep", link, *map(str, flags)],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    journal = out.with_name(f"{out.name}.partial")
    while not (journal.exists() and journal.read_bytes().count(b"\n") > 1):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process, psutil.Process(process.pid).children()


def test_ctrl_c_ends_the_workers_and_the_sweep_resumes(link, tmp_path, capsys):
    process, _ = start(link, tmp_path / "a.csv")
    os.killpg(process.pid, signal.SIGINT)
    # The pipe closes only when the last worker has gone.
    errors = process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert "again to resume" in errors
    assert "Traceback" not in errors
    assert run(link, tmp_path / "a.csv", workers=1) == run(link, tmp_path / "b.csv", workers=1)
    assert capsys.readouterr().err.count("Resuming") == 1


def test_a_dead_worker_is_reported(link, tmp_path):
    process, children = start(link, tmp_path / "a.csv")
    next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
    errors = process.communicate(timeout=30)[1]
    assert process.returncode == 1
    assert "a worker died" in errors
    assert "Traceback" not in errors
    assert (tmp_path / "a.csv.partial").exists()


def test_a_cluster_gives_the_same_numbers(link, tmp_path):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path,
    ) as cluster:
        remote = run(link, tmp_path / "a.csv", trials=95, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 20
    assert remote == run(link, tmp_path / "b.csv", trials=95, workers=1)


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(link, tmp_path, listening):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        with pytest.raises(RisceError, match="no Dask scheduler answers"):
            run(link, tmp_path / "a.csv", scheduler=f"127.0.0.1:{silent.getsockname()[1]}")
    assert not list(tmp_path.iterdir())
