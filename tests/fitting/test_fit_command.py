"""`gr-risce fit`, and the pattern that `gr-risce estimate` saves."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat

from risce._errors import RisceError
from risce.cli.app import app
from risce.surfaces.base import to_hex
from support import assert_refused, cli, db, gaussian

RNG = np.random.default_rng(1)
CASCADE = gaussian(RNG, 16)
STATES = RNG.integers(2, size=(150, 16))
FIELD = 4 + (1 - 2 * STATES) @ CASCADE
POWER = db(np.abs(FIELD) ** 2) - 70 + RNG.normal(0, 0.1, len(FIELD))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = [f"{power:.2f},0x{to_hex(states)}\n" for power, states in zip(POWER, STATES, strict=True)]
    (tmp_path / "lab.csv").write_text("".join(lines))
    (tmp_path / "$\\few$.csv").write_text("".join(lines[:9]))

    def run(*arguments):
        app(list(map(str, arguments)), standalone_mode=False)
        return capsys.readouterr().out

    return run


def test_power_readings_to_a_pattern_on_the_surface(run, tmp_path):
    summary = json.loads(run("fit", "lab.csv", "--json", "--out", "m.mat", "--save-pattern", "p.csv"))
    assert summary["reliable"]
    assert summary["check_error_db"] < 1
    best = 1 - 2 * np.loadtxt("p.csv", delimiter=",").ravel()
    assert abs(4 + best @ CASCADE) >= np.abs(FIELD).max()
    assert summary["best_hex"] in run("surface", "set", "simulated:4x4", "p.csv")
    stored = loadmat("m.mat", squeeze_me=True)
    assert stored["version"] == 1
    np.testing.assert_allclose(stored["best_pattern"], best)
    null = json.loads(run("fit", "lab.csv", "--json", "--seek", "NULL"))
    assert null["best_predicted_db"] < POWER.mean() - 10


def test_too_few_readings_give_advice_and_a_measured_pattern(run, tmp_path):
    text = run("fit", "$\\few$.csv", "--picture", "fit.png")
    assert "not reliable: " in text
    assert to_hex(STATES[POWER[:9].argmax()]) in text
    assert (tmp_path / "fit.png").stat().st_size


def test_responses_with_no_frequencies(run):
    turns = np.exp(-2j * np.pi * np.arange(8) / 8)
    np.savez("a.npz", csi=np.outer(turns, FIELD) + 0.01 * gaussian(np.random.default_rng(2), 8, 150), patterns=STATES)
    assert "evenly spaced" in run("fit", "a.npz", "--out", "m.npz", "--picture", "fit.pdf")
    with np.load("m.npz") as stored:
        np.testing.assert_allclose(stored["cascade"], np.outer(CASCADE, turns), atol=0.02)
        assert "frequencies_hz" not in stored


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--save-pattern", "lab.csv", "--force"], "one of the inputs"),
        (["--save-pattern", "$\\few$.csv"], "add --force"),
        (["--save-pattern", "a.png", "--picture", "a.png"], "two outputs"),
        (["--out", "m.txt"], ".npz or .mat"),
        (["--out", "m.npz", "--picture", "a.doc"], ".png"),
        (["--where", "3"], "a name and a value"),
        (["--seek", "top"], "peak or null"),
        (["--link", "l.toml", "--bits", "1"], "already"),
    ],
)
def test_refusals_write_nothing(run, tmp_path, options, words):
    with pytest.raises(RisceError, match=words):
        run("fit", "lab.csv", *options)
    assert len(list(tmp_path.iterdir())) == 2


def test_it_needs_no_gnu_radio(run):
    script = "import sys; sys.modules['gnuradio'] = sys.modules['pmt'] = None; from risce.cli import main; main()"
    result = subprocess.run([sys.executable, "-c", script, "fit", "lab.csv"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert_refused(cli("fit", "missing.csv"), "does not exist")


def test_estimate_saves_the_best_pattern(run, tmp_path):
    pytest.importorskip("gnuradio.gr")
    (tmp_path / "l.toml").write_text("antennas = 1\nusers = 1\n[surface]\nrows = 4\ncolumns = 4\nbits = 1\n")
    assert cli("run", "l.toml", "--record", "take", "--frames", "6").returncode == 0
    result = cli("estimate", "take", "--out", "r.npz", "--save-pattern", "p.csv")
    assert result.returncode == 0, result.stderr
    with np.load("r.npz") as stored:
        cascade = stored["cascade"][-1].ravel()
        direct = stored["direct"][-1].item()
    best = 1 - 2 * np.loadtxt("p.csv", delimiter=",").ravel()
    assert abs(direct + best @ cascade) >= np.abs(direct + (1 - 2 * STATES) @ cascade).max()
