"""Recordings, results and exports of a wideband link."""

import json

import numpy as np
import pytest
import sigmf
from scipy.io import loadmat
from scipy.signal import resample

from recording_tools import estimated, raw_files
from risce import Link
from risce.files.export import export
from risce.flowgraphs.recording import add_recorder
from risce.flowgraphs.simulated import SimulatedLink
from risce.reporting.true_error import true_nmse
from support import cli, db, gaussian
from wide_links import SPREAD_NS, SUBCARRIERS, wide_link

BOTH_USERS = np.ones(2, bool)


def record(link, stem):
    """The true cascade (F, N, K, M) of a run that was recorded."""
    flowgraph = SimulatedLink(link, 4)
    add_recorder(flowgraph, stem, force=False)
    flowgraph.run_to_end(timeout=60)
    return flowgraph.air._propagator.truth.cascade


@pytest.mark.parametrize("sync_slots", [31, 0])
def test_a_recording_gives_the_true_band(tmp_path, sync_slots):
    link = wide_link({"training.sync_slots": sync_slots, "faults.frequency_offsets": [900, -333]})
    truth = record(link, tmp_path / "take")
    results = estimated([tmp_path / "take"], tmp_path / "out.npz")
    band = results["band_cascade"]
    assert len(band) >= 4
    assert band.shape[1:] == (SUBCARRIERS, 16, 3, 2)
    assert max(db(true_nmse(frame, truth, BOTH_USERS)) for frame in band) < -25
    (carrier,) = np.flatnonzero(results["frequencies_hz"] == 0)
    np.testing.assert_array_equal(results["cascade"], band[:, carrier])
    assert results["delay_spread_ns"] == pytest.approx(SPREAD_NS, rel=0.2)


def test_a_mat_file_holds_the_same_band(tmp_path):
    link = wide_link()
    truth = record(link, tmp_path / "take")
    result = cli("estimate", tmp_path / "take", "--out", tmp_path / "out.mat")
    assert result.returncode == 0, result.stderr
    results = loadmat(tmp_path / "out.mat")
    np.testing.assert_array_equal(results["frequencies_hz"].ravel(), link.frequencies_hz)
    np.testing.assert_array_equal(results["cascade"], results["band_cascade"][:, SUBCARRIERS // 2])
    assert max(db(true_nmse(frame, truth, BOTH_USERS)) for frame in results["band_cascade"]) < -25


@pytest.mark.parametrize(("users", "tones"), [(1, 2), (3, 20), (4, 52)])
def test_exported_combs_keep_their_headroom_between_the_samples(tmp_path, users, tones):
    link = Link(users=users, surface={"rows": 2, "columns": 2}, training={"tones": tones})
    export(link, tmp_path, force=False)
    amplitude = json.loads((tmp_path / "timing.json").read_text())["amplitude"]
    for kind in ("cf32", "sc16"):
        waves = [sigmf.fromfile(tmp_path / f"user{user}.{kind}.sigmf-meta").read_samples() for user in range(users)]
        twice = np.tile(waves, 2)
        np.testing.assert_allclose(twice, amplitude * link.waveform(twice.shape[1]), atol=1e-4)
        assert np.abs(resample(twice, 16 * twice.shape[1], axis=1)).max() == pytest.approx(0.7, abs=0.01)


def test_exported_combs_played_through_echoes_are_estimated(tmp_path):
    export(wide_link(), tmp_path, force=False)
    timing = json.loads((tmp_path / "timing.json").read_text())
    states = np.loadtxt(tmp_path / "patterns.csv", delimiter=",", skiprows=1, usecols=range(2, 18))
    rng = np.random.default_rng(0)
    times = np.arange(5 * timing["frame_samples"])
    to_bs = gaussian(rng, 3, 16)
    echoes = np.array([1, 0.6, 0.3])[:, None, None] * gaussian(rng, 3, 16, 2)  # a sample apart
    at_surface = np.zeros((len(times), 16), complex)
    for user, start in enumerate((5, 333)):
        wave = np.fromfile(tmp_path / f"user{user}.sc16", "<i2").reshape(-1, 2) @ [1, 1j] / 2**15
        for delay, gains in enumerate(echoes):
            at_surface += np.outer(wave[(times + start - delay) % len(wave)], gains[:, user])
    samples = to_bs @ (at_surface * (1 - 2 * states)[times // timing["slot_samples"] % timing["slots"]]).T
    samples += 0.05 * samples.std() * gaussian(rng, *samples.shape)

    results = estimated(raw_files(tmp_path, samples[:, 500:]), tmp_path / "out.npz", Link(**timing["link"]))
    turns = np.exp(-2j * np.pi * np.outer(results["frequencies_hz"] / timing["sample_rate"], np.arange(3)))
    truth = timing["amplitude"] * np.einsum("kn,fd,dnm->fnkm", to_bs, turns, echoes)
    assert len(results["band_cascade"]) == 4
    assert max(db(true_nmse(frame, truth, BOTH_USERS)) for frame in results["band_cascade"]) < -32
