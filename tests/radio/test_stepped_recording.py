"""A stepped run, recorded and estimated again."""

import json
import os
import shutil

import numpy as np
import pytest
import sigmf

from risce import RisceError
from risce.files.capture_files import open_capture
from risce.files.growing_json import GrowingJson
from risce.files.playback import Playback
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.recording import add_recorder
from support import cli
from testbed import radio_link, run

pytestmark = pytest.mark.filterwarnings("error:Found undeclared extensions")
OFFSETS = {"training.guard": 16, "faults.frequency_offsets": [90, -33]}
OVERFLOWS = {"faults.lose_samples": 777, "faults.every_frames": 1}
LINKS = {
    "lost samples": OVERFLOWS | {"training.sync_slots": 31},
    "retakes": {"faults.bursts": 7, "faults.burst_db": 20},
    "tracking": {"antennas": 4, "training.sync_slots": 31, "training.tracking_patterns": 8},
    "wideband": OVERFLOWS | {"training.tones": 13, "simulation.delay_spread": 2e-6, "simulation.snr_db": 15},
}
SAME = "frame", "good", "dropped", "short", "pattern", "gain_db", "check_nmse_db", "frequency_offset_hz"


def played(playback):
    lines = []
    playback.reporter.subscribe(lambda report: lines.append(report.fields), ["metrics"])
    list(playback.steps())
    return lines


def results(flowgraph, run=run):
    cascades = []
    flowgraph.reporter.subscribe(lambda report: cascades.append(report.arrays["cascade"]), ["estimate"])
    return [[line[name] for name in SAME] for line in run(flowgraph)], cascades


def recorded(flowgraph, path):
    add_recorder(flowgraph, path, force=False)
    return results(flowgraph)


def assert_replays(path, lines, cascades):
    sigmf.fromfile(str(path)).validate()
    again, cascades_again = results(Playback(open_capture([path])), played)
    assert again[: len(lines)] == lines
    assert np.array_equal(cascades_again[: len(cascades)], cascades)


def annotations(path):
    return json.loads(path.with_suffix(".sigmf-meta").read_text())["annotations"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stepped")
    return folder, recorded(RadioLink(radio_link("simulated", OFFSETS), 3), folder / "take")[1]


@pytest.fixture
def take(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "copy") / "take"


@pytest.mark.parametrize("name", LINKS)
def test_a_recording_gives_the_live_estimates(tmp_path, name):
    flowgraph = RadioLink(radio_link("simulated", OFFSETS | LINKS[name]))
    totals = flowgraph.reporter.totals
    flowgraph.is_complete = lambda: totals.short if name == "tracking" else totals.is_steered
    lines, cascades = recorded(flowgraph, tmp_path / "take")
    assert totals.good > 1
    assert_replays(tmp_path / "take", lines, cascades)
    if name == "retakes":
        switches = [entry for entry in annotations(tmp_path / "take")[1:] if "risce:switched" in entry]
        assert any(entry["core:sample_start"] > entry["risce:switched"] + 512 for entry in switches)


def test_a_broken_sweep_is_dropped_again_and_the_downlink_is_noted(tmp_path):
    flowgraph = RadioLink(radio_link("simulated", OFFSETS, downlink_gain=0, downlink_samples=2000), 4)
    open_surface = flowgraph.testbed.open_surface

    def restarting(resources):
        surface = open_surface(resources)
        apply, applied = surface.apply, []

        def count(states):
            applied.append(apply(states))
            surface.restarts = int(len(applied) > 4)

        surface.apply = count
        return surface

    flowgraph.testbed.open_surface = restarting
    lines, cascades = recorded(flowgraph, tmp_path / "take")
    assert "stuck_surface" in lines[0]
    assert_replays(tmp_path / "take", lines, cascades)
    assert "downlink" in {entry["core:label"] for entry in annotations(tmp_path / "take")}


def test_estimate_reads_a_recording_that_is_cut_off(take, original):
    ends = [entry for entry in annotations(take) if "risce:sweep_end" in entry]
    os.truncate(take.with_suffix(".sigmf-data"), 16 * ends[2]["core:sample_start"] + 5)
    result = cli("estimate", take, "--out", take.with_suffix(".npz"))
    assert result.returncode == 0 and "is cut off" in result.stderr
    assert np.array_equal(np.load(take.with_suffix(".npz"))["cascade"], original[1][:2])
    os.truncate(take.with_suffix(".sigmf-data"), 1600)
    with pytest.raises(RisceError, match="no whole sweep"):
        open_capture([take])


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"training.check_slots": 6}, "slots of 512"), ({"training.pilot_length": 256}, "slots of 512")],
)
def test_another_links_frame_is_refused(take, changes, words):
    with pytest.raises(RisceError, match=words):
        open_capture([take], radio_link("simulated", OFFSETS | changes))


@pytest.mark.parametrize("damage", [{"core:sample_start": "x"}, {"core:sample_start": 0}, {"risce:slot": 9}])
def test_damaged_annotations_are_refused(take, damage):
    meta = take.with_suffix(".sigmf-meta")
    document = json.loads(meta.read_text())
    document["annotations"][3] |= damage
    meta.write_text(json.dumps(document))
    with pytest.raises(RisceError, match="switches are damaged"):
        open_capture([take])


def test_both_lists_grow_and_the_file_stays_valid(tmp_path):
    path, expected = tmp_path / "grown.json", {"fixed": 1, "inner": [0], "last": []}
    file = GrowingJson(path, {"fixed": 1}, {"inner": [0], "last": []})
    path.write_bytes(file.first_text)
    file.open()
    for name in ["inner", "last"] * 30:
        file.append(name, "x" * 9000)
        expected[name].append("x" * 9000)
        assert json.loads(path.read_text()) == expected
    file.close()
