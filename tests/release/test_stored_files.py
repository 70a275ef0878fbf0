"""What users stored with release 0.1.0 opens whole. That release wrote the files in version1/, which never change."""

import base64
import csv
import json
import re

import numpy as np
import pytest
from scipy.io import loadmat

import risce
from risce.display.feed import Feed
from risce.display.saving import save_data
from risce.files.calibration import read_calibration
from risce.files.stored_link import restore_link
from risce.network.messages import decode_report, encode_report
from support import ROOT, aligned_nmse, cli

STORED = ROOT / "tests/release/version1"


def stored_messages():
    messages = json.loads((STORED / "messages.json").read_text())
    return [[topic.encode(), header.encode(), *map(base64.b64decode, arrays)] for topic, header, *arrays in messages]


def load(path):
    if path.suffix == ".mat":
        return {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    with np.load(path) as arrays:
        return dict(arrays)


@pytest.mark.parametrize("path", sorted(STORED.glob("examples/*.toml")), ids=lambda path: path.name)
def test_link_files_run(path):
    link = risce.Link.load(path)
    if link.settings.zmq.samples:
        assert link.settings.zmq.samples == "tcp://127.0.0.1:5555"
        return
    assert link.settings.radio is None or link.settings.radio.args == "virtual"
    result = cli("run", path, "--headless", "--json", "--frames", 1 if link.settings.radio else 3)
    assert result.returncode == 0, result.stderr
    assert any(json.loads(line)["good"] for line in result.stdout.splitlines()), result.stdout + result.stderr


@pytest.mark.parametrize("name", ["results.npz", "results.mat"])
def test_the_recording_gives_the_same_results(tmp_path, name):
    assert cli("estimate", STORED / "take.sigmf-meta", "--out", tmp_path / name).returncode == 0
    stored, results = load(STORED / name), load(tmp_path / name)
    for key, old in stored.items():
        assert (results[key].shape, results[key].dtype.kind) == (old.shape, old.dtype.kind), key
    for key in ("version", "frame", "total_frames", "dropped_lost_samples"):
        np.testing.assert_array_equal(results[key], stored[key])
    assert stored["dropped_lost_samples"] > 0
    for new, old in zip(results["cascade"], stored["cascade"], strict=True):
        assert aligned_nmse(new, old) < 10**-2.5
    links = [restore_link(json.loads(each["link"].item()), name) for each in (stored, results)]
    assert links[0] == links[1]


def test_the_export_is_what_its_link_still_exports(tmp_path):
    assert cli("export", STORED / "small.toml", "--out", tmp_path).returncode == 0
    for name in ("patterns.csv", "patterns.hex", "user0.sc16"):
        assert (tmp_path / name).read_bytes() == (STORED / "export" / name).read_bytes()
    stored, timing = (json.loads((folder / "timing.json").read_text()) for folder in (STORED / "export", tmp_path))
    assert risce.Link(**stored.pop("link")) == risce.Link.load(STORED / "small.toml")
    assert stored.items() <= timing.items()


def test_the_calibration_is_read():
    stored = json.loads((STORED / "calibration.json").read_text())
    ratios = read_calibration(STORED / "calibration.json", risce.Link.load(STORED / "examples/testbed-gpio.toml"))
    np.testing.assert_allclose(np.abs(ratios), stored["magnitudes"])
    np.testing.assert_allclose(np.angle(ratios, deg=True), stored["degrees"])


def test_messages_are_read_and_written_alike():
    messages = stored_messages()
    assert len({message[0] for message in messages}) == 6
    assert [encode_report(decode_report(message)) for message in messages] == messages


def test_the_messages_give_the_same_dashboard_tables(tmp_path):
    feed = Feed()
    for message in stored_messages():
        feed.add_message(message)
    assert not feed.snapshot().skipped
    for name in ("dashboard.csv", "dashboard.npz"):
        save_data(feed.snapshot(), tmp_path / name)
    stored, saved = (csv.reader((folder / "dashboard.csv").read_text().splitlines()) for folder in (STORED, tmp_path))
    for old, new in zip(stored, saved, strict=True):
        assert new[: len(old)] == old
    saved = load(tmp_path / "dashboard.npz")
    for key, old in load(STORED / "dashboard.npz").items():
        np.testing.assert_array_equal(saved[key], old)


def test_flowgraphs_compile_and_run(user, tmp_path):
    apps = sorted(STORED.glob("apps/*.grc"))
    result = user.run("grcc", "-o", tmp_path, *apps)
    assert result.returncode == 0, result.stdout + result.stderr
    assert not re.search("warning|error|traceback", result.stdout + result.stderr, re.IGNORECASE)
    assert len(list(tmp_path.glob("*.py"))) == len(apps) == 8
    for script in ("simulated_headless.py", "base_station_gpio.py"):
        assert [line["good"] for line in user.lines(tmp_path / script, "--frames", 2)] == [True, True]


def test_a_script_that_the_release_generated_runs(user):
    lines = user.lines(STORED / "generated_script.txt", "--frames", 4)
    assert [line["good"] for line in lines] == [True] * 4
    assert lines[-1]["pattern"] > 0
