import json
import os
import signal
import subprocess

import numpy as np
import pytest

from support import COMMAND, ROOT, assert_refused, cli


def lines_of(*arguments):
    result = cli("run", "--json", *arguments)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def started():
    process = subprocess.Popen(
        [*COMMAND, "run", "--headless", "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    assert json.loads(process.stdout.readline())["frame"] == 0
    return process


def test_20_db_more_snr_gives_20_db_less_nmse():
    low, high = (lines_of("--frames", 10, "--snr-db", snr_db, "--seed", 3) for snr_db in (5, 25))
    assert [line["frame"] for line in low] == list(range(10))
    assert set(low[0]) >= {"nmse_db", "check_nmse_db", "snr_db", "predicted_nmse"}
    assert set(low[0]["sum_rate"]) == {"mrt", "zf", "mmse"}
    assert np.mean([a["nmse_db"] - b["nmse_db"] for a, b in zip(low, high, strict=True)]) == pytest.approx(20, abs=0.5)


def test_the_summary_without_a_screen():
    result = cli("run", "--frames", 30)
    assert result.returncode == 0
    for words in ("30 good", "in theory", "over a random one", "MRT", "ZF", "MMSE", "measured"):
        assert words in result.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly(number):
    process = started()
    process.send_signal(number)
    output, errors = process.communicate(timeout=30)
    assert process.returncode == 0
    assert "Frames" in errors
    assert "Traceback" not in errors
    assert all(json.loads(line) for line in output.splitlines()[1:])


def test_a_closed_pipe_ends_it_cleanly():
    with started() as process:
        process.stdout.close()
        assert process.wait(timeout=30) == 0
        assert process.stderr.read() == ""


def test_no_lock_says_why():
    assert_refused(cli("run", "--frames", 3, "--snr-db", -50), "only noise")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[training]\npatterns = 10", ["training.patterns", "at least 41 patterns"]),
        (
            "[surface]\nbits = 1\n[training]\nschedule = 'dft'\ndirect_path = false\npatterns = 40",
            ["training.schedule"],
        ),
        ("[simulation]\nchannel = '[b]none.npz'", ["simulation.channel", "[b]none.npz"]),
        ("antenas = 1", ["antennas"]),
    ],
)
def test_a_bad_link_file_is_refused(tmp_path, text, words):
    (tmp_path / "link.toml").write_text(text)
    result = cli("run", tmp_path / "link.toml", "--frames", 1)
    assert_refused(result, *words)
    assert not result.stdout


def test_the_launcher_says_what_to_install(tmp_path):
    (tmp_path / "gr-risce").write_bytes((ROOT / "gr-risce").read_bytes())
    env = os.environ | {"RISCE_PYTHON": "/bin/false"}
    result = subprocess.run(["bash", tmp_path / "gr-risce", "run"], capture_output=True, text=True, env=env, timeout=30)
    assert_refused(result, "Install GNU Radio")
    assert not result.stdout
