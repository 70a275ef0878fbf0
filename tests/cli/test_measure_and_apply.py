"""From a measurement to a surface on its best pattern, with commands alone."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import risce
from risce.surfaces import open_surface
from risce.surfaces.patterns import read_pattern, write_pattern
from support import COMMAND, assert_refused, cli

ONE_BIT = "antennas = 1\nusers = 1\nsurface = { rows = 4, columns = 4, bits = 1 }\n"
STEPPED = (
    ONE_BIT.replace("bits = 1", 'bits = 1, driver = "simulated"') + 'radio = { args = "virtual", frequency = 2e9 }'
)
WITHOUT_GNU_RADIO = """
import sys
sys.modules.update(gnuradio=None, pmt=None, PyQt5=None)
from risce.cli import main
sys.exit(main())
"""


@pytest.mark.parametrize(("link", "frames"), [(ONE_BIT, 6), (STEPPED, 2)], ids=["simulated", "stepped"])
def test_run_saves_what_estimate_finds_in_its_recording_with_no_gnu_radio(tmp_path, link, frames):
    (tmp_path / "link.toml").write_text(link)
    outputs = "--out", "live.mat", "--save-pattern", "best.csv", "--record", "take"
    result = cli("run", "link.toml", "--frames", frames, *outputs, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    command = [sys.executable, "-c", WITHOUT_GNU_RADIO, "estimate", "take.sigmf-meta", "--out", "again.npz"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert result.returncode == 0, result.stderr
    live = loadmat(tmp_path / "live.mat")
    with np.load(tmp_path / "again.npz") as again:
        assert set(again) <= set(live)
        assert live["cascade"].reshape(frames, 16) == pytest.approx(again["cascade"][:frames].reshape(frames, 16))
    signs = 1 - 2 * np.loadtxt(tmp_path / "best.csv", delimiter=",").ravel()
    every = 1 - 2 * (np.arange(2**16)[:, None] >> np.arange(16) & 1)
    gains = np.abs(np.vstack([signs, every]) @ live["cascade"][-1].ravel() + live["direct"][-1].item())
    assert gains[0] > 0.97 * gains.max()


def test_ctrl_c_is_the_usual_end_of_a_run_and_saves_it(tmp_path):
    command = [*COMMAND, "run", "--headless", "--json", "--out", "live.npz", "--save-pattern", "best.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert json.loads(process.stdout.readline())["good"]
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=30)
    with np.load(tmp_path / "live.npz") as results:
        assert process.returncode == 0 and results["complete"] and len(results["cascade"]) == results["total_frames"]
    assert np.abs(np.loadtxt(tmp_path / "best.csv", complex, delimiter=",")) == pytest.approx(np.ones((8, 8)), abs=1e-5)


def test_run_refuses_its_outputs_before_it_starts(tmp_path):
    (tmp_path / "old.npz").write_text("precious")
    assert_refused(cli("run", "--out", "old.npz", cwd=tmp_path), "--force")
    assert_refused(cli("run", "--out", "a.npz", "--save-pattern", "a.npz", cwd=tmp_path), "two outputs")
    assert (tmp_path / "old.npz").read_text() == "precious"


STATES = np.array([[0, 1, 2], [3, 3, 1]])
PHASES = 0.9 * np.exp(0.5j * np.pi * STATES + 0.3j)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("states.mat", lambda path: savemat(path, {"anything": STATES.astype(float)})),
        ("column.mat", lambda path: savemat(path, {"Pattern": PHASES.reshape(-1, 1), "other": 1})),
        ("fitted.npz", lambda path: np.savez(path, best_pattern=PHASES.ravel(), version=1)),
        ("phases.npy", lambda path: np.save(path, PHASES)),
        ("matlab.csv", lambda path: path.write_text("\n".join(map(",".join, PHASES.astype(str))).replace("j", "i"))),
    ],
)
def test_a_surface_takes_coefficients_and_mat_files(tmp_path, name, save):
    save(tmp_path / name)
    with open_surface(
        "simulated", risce.Link(surface={"rows": 2, "columns": 3, "bits": 2}).settings.surface
    ) as surface:
        assert read_pattern(tmp_path / name, surface).tolist() == STATES.ravel().tolist()


@pytest.mark.parametrize(("text", "states"), [("1,-1\n-1,-1", [0, 1, 1, 1]), ("1,1\n1,1", [1] * 4)])
def test_signs_are_coefficients_and_ones_alone_are_states(tmp_path, text, states):
    (tmp_path / "signs.csv").write_text(text)
    with open_surface("simulated:2x2") as surface:
        assert read_pattern(tmp_path / "signs.csv", surface).tolist() == states


@pytest.mark.parametrize("text", ["0,1\n-1,1", "0,1\n1j,1"])
def test_a_slip_in_a_grid_of_states_is_refused(tmp_path, text):
    (tmp_path / "slip.csv").write_text(text)
    with open_surface("simulated:2x2") as surface, pytest.raises(risce.RisceError, match=r"slip\.csv"):
        read_pattern(tmp_path / "slip.csv", surface)


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".npz", ".mat"])
@pytest.mark.parametrize("bits", [None, 2])
def test_a_saved_pattern_is_read_back(tmp_path, suffix, bits):
    link = risce.Link(surface={"rows": 2, "columns": 3, "bits": bits})
    write_pattern(tmp_path / f"best{suffix}", PHASES.ravel(), link.settings.surface, force=False)
    with open_surface("simulated", link.replace({"surface.bits": 2}).settings.surface) as surface:
        assert read_pattern(tmp_path / f"best{suffix}", surface).tolist() == STATES.ravel().tolist()


@pytest.mark.parametrize("flag", ["--log", "--save-pattern"])
def test_tune_never_replaces_its_link_file(tmp_path, flag):
    (tmp_path / "link.toml").write_text(ONE_BIT)
    assert_refused(cli("tune", "link.toml", flag, "link.toml", "--force", cwd=tmp_path), "one of the inputs")
    assert (tmp_path / "link.toml").read_text() == ONE_BIT
