"""`gr-risce estimate` and its results files."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat

from recording_tools import LAB_TOML, estimated, interleaved, raw_files
from risce import Link
from risce._errors import RisceError
from risce.cli.outputs import Outputs
from risce.files.capture_files import open_capture
from risce.files.growing_arrays import GrowingArray, write_mat, write_npz
from signals import LAB, OFFSETS, received
from support import COMMAND, aligned_nmse, assert_refused, cli, db, gaussian

SIGNAL = received(frames=8, start=1234, offsets=OFFSETS, direct_db=10)


@pytest.fixture
def link_file(tmp_path):
    (tmp_path / "link.toml").write_text(LAB_TOML)
    return tmp_path / "link.toml"


def long_capture(folder, frames):
    paths = [folder / f"long{index}.cf32" for index in range(4)]
    for path, antenna in zip(paths, received(frames=20).samples, strict=True):
        path.write_bytes(antenna.tobytes() * (frames // 20))
    return paths


def test_uhd_files_to_matlab(tmp_path, link_file):
    scale = 0.5 / np.abs(SIGNAL.samples).max()
    paths = raw_files(tmp_path, SIGNAL.samples * scale, ".dat", "<i2")
    os.truncate(paths[2], paths[2].stat().st_size - 402)
    arguments = "estimate", *paths, "--link", link_file, "--out", tmp_path / "out.MAT"
    assert_refused(cli(*arguments), "no good frame", "--format sc16")
    assert not list(tmp_path.glob("*out*"))
    result = cli(*arguments, "--format", "sc16")
    assert result.returncode == 0 and "6 good" in result.stdout
    assert "truncated" in result.stderr and "unequal" in result.stderr and "Estimating" in result.stderr
    results = loadmat(tmp_path / "out.MAT")
    assert results["cascade"].shape == (6, 64, 4, 3) and results["complete"]
    assert max(db(aligned_nmse(cascade, SIGNAL.cascade)) for cascade in results["cascade"]) < -24
    np.testing.assert_allclose(np.abs(results["cascade"]).mean(), np.abs(SIGNAL.cascade).mean() * scale, rtol=0.02)
    np.testing.assert_allclose(results["start_sample"][:, 0], LAB.frame_length * np.arange(1, 7) - 1234, atol=4)
    np.testing.assert_allclose(results["frequency_offset_hz"], np.tile(OFFSETS, (6, 1)) * 1e6, atol=10)


def test_only_good_frames_have_rows(tmp_path):
    samples = np.hstack([received(frames=6).samples, received(frames=4, snr_db=-13).samples])
    samples[1, int(2.5 * LAB.frame_length)] = np.nan
    results = estimated(raw_files(tmp_path, samples), tmp_path / "out.npz", LAB)
    assert results["frame"].tolist() == [0, 1, 3, 4, 5]
    assert results["dropped_nan"] == 1 and results["flagged_frames"] > 0
    assert results["total_frames"] == 5 + results["flagged_frames"] + results["dropped_frames"]
    assert Link(**json.loads(str(results["link"]))) == LAB
    product = np.einsum("fkn,fnm->fnkm", results["ris_to_bs"], results["users_to_ris"])
    np.testing.assert_allclose(product, results["cascade"], atol=1e-4)


@pytest.mark.parametrize("antennas", [[0], [0, 1], [0, 1, 2, 3, 3, 2, 1, 0]])
def test_an_interleaved_file_of_another_antenna_count(tmp_path, link_file, antennas):
    (tmp_path / "all.cf32").write_bytes(interleaved(received(frames=16).samples[antennas], "<f4"))
    result = cli("estimate", tmp_path / "all.cf32", "--link", link_file, "--out", tmp_path / "out.npz")
    assert_refused(result, "4 antennas")
    assert not (tmp_path / "out.npz").exists()


def test_the_output_is_checked_before_any_work(tmp_path, link_file):
    paths = raw_files(tmp_path, SIGNAL.samples, ".mat")
    (tmp_path / "old.npz").touch()
    (tmp_path / "alias.npz").symlink_to(paths[1])
    capture = open_capture(paths, LAB)
    for name, force, words in [
        ("old.npz", False, "--force"),
        ("antenna0.mat", True, "one of the inputs"),
        ("alias.npz", True, "one of the inputs"),
        ("out.csv", True, ".npz or .mat"),
        ("nowhere/out.npz", True, "folder"),
    ]:
        with pytest.raises(RisceError, match=words):
            Outputs(capture.link, tmp_path / name, None, force, capture.files, frames=0)
    for path in paths:
        os.truncate(path, 2**35)
    assert_refused(cli("estimate", *paths, "--link", link_file, "--out", tmp_path / "out.mat"), "2 GB")


def test_ctrl_c_keeps_what_is_done_under_another_name(tmp_path, link_file):
    paths = long_capture(tmp_path, 20)
    for path in paths:
        os.truncate(path, 2**36)  # Sparse: silence that lasts far longer than the test.
    (tmp_path / "out.npz").write_bytes(b"an earlier whole result")
    command = [*COMMAND, "estimate", *paths, "--link", link_file, "--out", tmp_path / "out.npz", "--force"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | {"FORCE_COLOR": "1"}) as run:
        try:
            next(line for line in run.stderr if "20 good" in line)
            run.send_signal(signal.SIGINT)
            assert "out.partial.npz" in run.communicate(timeout=30)[1]
        finally:
            run.kill()
    assert run.returncode == 130
    assert (tmp_path / "out.npz").read_bytes() == b"an earlier whole result"
    with np.load(tmp_path / "out.partial.npz") as results:
        assert not results["complete"] and len(results["cascade"]) == 20


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_memory_is_flat_at_ten_times_the_length(tmp_path, link_file, suffix):
    # Linux hands a parent's peak on to its child's ru_maxrss, but not to its VmHWM.
    script = "from risce.cli import main\ntry: main()\nfinally: print(open('/proc/self/status').read())"
    peaks = []
    for frames in (600, 6000):  # Fewer would not yet fill the flowgraph's buffers.
        paths, out = long_capture(tmp_path, frames), tmp_path / f"{frames}{suffix}"
        command = [sys.executable, "-c", script, "estimate", *paths, "--link", link_file, "--out", out]
        text = subprocess.run(command, capture_output=True, text=True, timeout=100, check=True).stdout
        assert f"Wrote {frames} good" in text
        peaks.append(1024 * int(text.split("VmHWM:")[1].split()[0]))
    for path in paths:
        path.unlink()
    assert peaks[1] - peaks[0] < out.stat().st_size / 3


@pytest.mark.parametrize("rows", [1, 7, 1100])
def test_spooled_arrays_come_back_whole(tmp_path, rows):
    rng = np.random.default_rng(rows)
    arrays = {
        "cascade": gaussian(rng, rows, 33, 5, 3).astype(np.complex64),
        "active": rng.random((rows, 3)) < 0.5,
        "frame": np.arange(rows)[:, None] + 2**40,
        "snr_db": rng.normal(size=(rows, 2)),
    }
    for name, write, load in (("out.npz", write_npz, np.load), ("out.mat", write_mat, loadmat)):
        growing = {key: GrowingArray(tmp_path, array, column_major=write is write_mat) for key, array in arrays.items()}
        for key, array in arrays.items():
            growing[key].append(array[:1])
            if rows > 1:
                growing[key].append(array[1:])
        write(tmp_path / name, {"version": 1}, growing)
        loaded = load(tmp_path / name)
        for key, array in arrays.items():
            np.testing.assert_array_equal(loaded[key], array)
