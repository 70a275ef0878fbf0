"""`gr-risce tune` as a process, with the serial emulator, meter programs and signals."""

import re
import shlex
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from risce import Link
from risce.meters.search import Search
from risce.meters.simulated import SimulatedMeter
from risce.surfaces import OpenSourceRisEmulator, Wiring, open_surface
from risce.surfaces.patterns import read_pattern
from support import COMMAND, assert_refused, cli

# Its arguments: a file for the lines that it gets, and what it does in place of its 13th answer.
METER = """
import cmath, math, sys, time
with open(sys.argv[1], "w", buffering=1) as seen:
    for count, line in enumerate(sys.stdin):
        seen.write(line)
        if count == 12 and sys.argv[2] == "die":
            sys.exit(4)
        if count == 12 and sys.argv[2] == "wait":
            continue
        field = 3 + sum(cmath.exp(1j * index**2) * (1 - 2 * int(state)) for index, state in enumerate(line.split()))
        print(20 * math.log10(abs(field)), flush=True)
"""


def meter(folder, mishap="none"):
    (script := folder / "the meter.py").write_text(METER)
    return "program:" + shlex.join([sys.executable, "-S", str(script), str(folder / "seen"), mishap])


def seen(folder):
    return (folder / "seen").read_text().splitlines() if (folder / "seen").exists() else []


def rows(log):
    return np.loadtxt(log, delimiter=",", skiprows=2, ndmin=2)


@pytest.fixture
def bench(tmp_path):
    """A link file whose surface is the emulator, with 16 groups."""
    with OpenSourceRisEmulator(jitter=0) as emulator:
        keys = 'rows = 16\ncolumns = 16\nbits = 1\ngroup = [4, 4]\norder = "snake"\ndead = [[0, 1]]'
        (link := tmp_path / "link.toml").write_text(f'[surface]\n{keys}\ndriver = "opensourceris:{emulator.port}"')
        yield link


def assert_holds(link, pattern):
    settings = Link.load(link).settings.surface
    with open_surface(settings.driver, settings) as surface:
        states = read_pattern(pattern, surface, settings)
        assert np.array_equal(surface.read(), states)
    return states


def test_the_bare_command_comes_near_the_optimum_and_writes_nothing(tmp_path):
    result = cli("tune", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "Readings      128" in result.stdout
    assert float(re.search(r"([\d.]+) dB short of the true optimum", result.stdout)[1]) < 3
    assert len(result.stderr.splitlines()) <= 8
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_best_pattern_on_the_surface(bench, tmp_path, number):
    command = [*COMMAND, "tune", bench, "--meter", meter(tmp_path, "wait"), "--save-pattern", "best.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        deadline = time.monotonic() + 60
        while len(seen(tmp_path)) < 13 and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
        process.send_signal(number)
        assert "12 of 32" in process.communicate(timeout=8)[0]
    assert process.returncode == 0
    (log,) = tmp_path.glob("tune-*.csv")
    assert rows(log).shape == (12, 18)
    states = assert_holds(bench, tmp_path / "best.csv")
    assert seen(tmp_path)[-1] == " ".join(map(str, states))


def test_a_meter_that_dies_leaves_a_log_to_resume(bench, tmp_path):
    log, best = tmp_path / "log.csv", tmp_path / "best.csv"
    files = "--log", log, "--save-pattern", best
    assert_refused(cli("tune", bench, "--meter", meter(tmp_path, "die"), *files), "ended with status 4")
    assert_holds(bench, best)
    before = log.read_text()
    wiring = Wiring(Link.load(bench).settings.surface)
    sent = np.array([line.split() for line in seen(tmp_path)[:12]], int)
    assert np.array_equal(wiring.to_device(1 - 2 * rows(log)[:, 2:]), sent)

    log.write_text(before + "1.0,-3")
    result = cli("tune", bench, "--meter", meter(tmp_path), *files, "--resume", "--force", "--readings", 48)
    assert result.returncode == 0, result.stderr
    assert log.read_text().startswith(before) and len(rows(log)) == 48
    assert (np.diff(rows(log)[:, 0]) >= 0).all()
    assert float(re.search(r"([\d.]+) dB measured", result.stdout)[1]) > rows(log)[:, 1].max() - 0.5
    assert_holds(bench, best)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--meter", "scpi:ASRL1::INSTR"], "which surface"),
        (["--meter", "radio"], "[radio] table"),
        (["--query", "READ?"], "does not take --query"),
        (["--resume"], "add --log"),
    ],
)
def test_a_wrong_choice_is_refused(tmp_path, arguments, words):
    assert_refused(cli("tune", *arguments, cwd=tmp_path), words)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("keys", [{"bits": 2}, {"bits": 4}, {"states": [[0.9, 10], [0.6, 170]]}])
@pytest.mark.parametrize("seek", ["peak", "null"])
def test_any_states_are_tuned_either_way(keys, seek):
    link = Link(surface={"rows": 4, "columns": 8, "group": [1, 2]} | keys, simulation={"direct_db": 0})
    search, simulated = Search(link.settings.surface, seek), SimulatedMeter(link)
    search.run(None, simulated, 64, lambda power_db: None, threading.Event())
    found = simulated.true_db(search.best)
    assert found > simulated.optimum_db(seek) - 1 if seek == "peak" else found < -10


def test_a_reading_under_a_spoilt_pattern_is_taken_again():
    link = Link(surface={"rows": 2, "columns": 2, "bits": 1})
    surface, kept = open_surface("simulated", link.settings.surface), []
    answers = iter(range(100))

    class Meddler(SimulatedMeter):
        def read_db(self, states):
            if (answer := next(answers)) == 1:
                surface.apply(1 - states)
            return answer

    Search(link.settings.surface, "peak").run(surface, Meddler(link), 3, kept.append, threading.Event())
    assert kept == [0, 2, 3]
