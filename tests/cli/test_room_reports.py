"""What the receiver has corrected reaches the user, and so does what it cannot know."""

import json
import subprocess
import sys

import numpy as np

from risce import Link
from risce.flowgraphs.simulated import SimulatedLink
from room import Room
from support import cli

ROOM = """
users = 3
surface.bits = 1
simulation.direct_db = 15
[faults]
spur_db = 5
spur_hz = 400e3
image_db = -28
bursts = 2
surface_clock_ppm = 2000
antenna_skew = [0, 0, 2, 2]
walker_hz = 40
"""


def words(result):
    return " ".join((result.stdout + result.stderr).split())


def test_corrections_reach_the_lines_the_summary_and_the_results(tmp_path):
    (link := tmp_path / "link.toml").write_text(ROOM)
    result = cli("run", link, "--headless", "--json", "--frames", 12, "--record", tmp_path / "take")
    line = json.loads(result.stdout.splitlines()[-1])
    assert (line["good"], line["spurs"], line["skew_samples"]) == (True, 1, 2)
    assert abs(line["spur_hz"] - 400e3) < 100 and abs(line["image_db"] + 28) < 1
    assert abs(line["surface_clock_ppm"] - 2000) < 100
    text = words(cli("estimate", tmp_path / "take", "--out", tmp_path / "out.npz"))
    for phrase in (
        "at 400.0 kHz",
        "image of -28 dB",
        "skew of 2 samples",
        "ppm slow",
        "slots a frame left out",
        "motion",
    ):
        assert phrase in text
    with np.load(tmp_path / "out.npz") as results:
        assert results["slots_left_out"].mean() > 2


def test_no_repair_waits_for_the_compiler_once_samples_flow():
    program = f"""
from risce import Link
from risce.flowgraphs.simulated import SimulatedLink
from risce.settings.document import parse_toml
import gc, numba
link = Link(**parse_toml({ROOM!r}, ""))
more = dict(phase_noise_deg=1, lose_samples=50, every_frames=4, tag_losses=False, spur_hz=96e3)
flowgraph = SimulatedLink(link.replace({{"faults." + key: value for key, value in more.items()}}), 12)
def loaded():
    kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher)]
    own = [each for each in kernels if ".sync." in each.__module__]
    assert own
    return {{(each.__name__, str(types)) for each in own for types in each.signatures}}
before = loaded()
flowgraph.run_to_end(60)
print(sorted(loaded() - before))
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=200)
    assert result.stdout.strip() == "[]", result.stderr


def test_a_swap_that_cannot_be_seen_is_announced_by_plan_and_for_a_foreign_recording(tmp_path):
    (link := tmp_path / "link.toml").write_text("users = 6\n[surface]\nrows = 4\ncolumns = 4\nbits = 1\n")
    assert "I and Q swapped" in words(cli("plan", link))
    Room(users=6, side=4, frames=3).record().T.tofile(tmp_path / "raw.cf32")
    assert "I and Q swapped" in words(
        cli("estimate", tmp_path / "raw.cf32", "--link", link, "--out", tmp_path / "a.npz")
    )
    cli("run", link, "--headless", "--frames", 3, "--record", tmp_path / "own")
    own = cli("estimate", tmp_path / "own", "--out", tmp_path / "b.npz")
    assert own.returncode == 0 and "swapped" not in words(own)


def test_a_failure_gives_the_measured_cause(tmp_path):
    (link := tmp_path / "link.toml").write_text("users = 3\nsurface.bits = 1\ntraining.guard = 16\n")
    Room(frames=4).record().T.tofile(tmp_path / "raw.cf32")
    result = cli("estimate", tmp_path / "raw.cf32", "--link", link, "--out", tmp_path / "out.npz")
    assert result.returncode == 1 and "switches every 40.0 samples" in words(result)


def summary_of(link):
    flowgraph = SimulatedLink(link, 8)
    flowgraph.run_to_end(60)
    return flowgraph.reporter.summary()


def test_a_coupled_surface_is_steered_and_the_advice_comes_true():
    link = Link(antennas=1, users=1, surface={"bits": 1}, training={"check_slots": 64}, faults={"coupling": 0.11})
    summary = summary_of(link)
    assert summary["good"] == 8 and summary["gain_db"] > 8
    (warning,) = summary["warnings"]
    assert "same in every frame" in warning and "training.patterns = 256" in warning
    promised = float(warning.split("would give about ")[1].split()[0])
    more = summary_of(link.replace({"training.patterns": 256, "training.schedule": "random"}))
    assert abs(more["check_nmse_db"] - promised) < 1.5
    assert more["check_nmse_db"] < summary["check_nmse_db"] - 1


def test_an_error_that_changes_is_told_from_the_surfaces_own():
    link = Link(antennas=2, users=1, simulation={"direct_db": 20, "snr_db": 30}, faults={"phase_noise_deg": 1.5})
    (warning,) = summary_of(link)["warnings"]
    assert "differs from frame to frame" in warning
