import numpy as np
import pytest

import risce
from line_of_sight import factory, few_paths, frames, medians_db, rayleigh, rician, signs
from risce.estimation.als import Als
from risce.estimation.sparse import Sparse
from support import db, dft, needs_factory, nmse, rayleigh_frame


@pytest.mark.parametrize("channel", [rayleigh, rician, pytest.param(factory, marks=needs_factory)])
@pytest.mark.parametrize(("patterns", "snr_db"), [(32, 5), (32, 20), (48, 40), (64, 0), (64, 20), (96, 10)])
def test_is_within_1_db_of_the_best_method(channel, patterns, snr_db):
    rng = np.random.default_rng(patterns + snr_db)
    batch = list(frames(rng, channel, dft(64, 64) if patterns == 64 else signs(rng, patterns), snr_db, 3))
    methods = ["als", "vamp", "lskrf", "sparse"] + ["ls"] * (patterns >= 64)
    assert medians_db("auto", batch)[0] < min(medians_db(method, batch)[0] for method in methods) + 1


@pytest.mark.parametrize(
    ("channel", "patterns", "chosen", "unused"), [(rayleigh, 48, "als", Sparse), (few_paths, 32, "sparse", Als)]
)
def test_runs_one_method_when_the_choice_is_plain(monkeypatch, channel, patterns, chosen, unused):
    rng, found = np.random.default_rng(1), None
    phi = signs(rng, patterns)
    estimator = risce.make_estimator(phi, 8, 4, "auto")
    monkeypatch.setattr(unused, "_estimate", lambda *_: pytest.fail("both methods ran"))
    for frame in frames(rng, channel, phi, 25, 4):
        found = estimator(frame.z, noise_var=frame.noise_var, start=found)
        assert (found.method, found.noise_var, found.reliable) == (chosen, frame.noise_var, True)


def test_works_where_als_refuses():
    rng = np.random.default_rng(2)
    batch = list(frames(rng, few_paths, signs(rng, 20), 20, 3))
    with pytest.raises(risce.RisceError, match=r"8 antennas, 4 users and 64 elements .* at least 22 patterns"):
        risce.make_estimator(batch[0].phi, 8, 4)
    assert medians_db("auto", batch)[0] < -18


def test_works_where_sparse_refuses():
    frame = rayleigh_frame(np.random.default_rng(3), 2, 2, dft(1089, 1089), 20)
    found = risce.estimate(frame.z, frame.phi, "auto")
    assert found.method == "als"
    assert db(nmse(found.cascade, frame.cascade)) < -20


def test_keeps_the_exact_fit_when_noise_cannot_be_told_from_scattering():
    frame = rayleigh_frame(np.random.default_rng(4), 4, 1, dft(32, 32), 30)
    found = risce.estimate(frame.z, frame.phi, "auto")
    assert db(nmse(found.cascade, frame.cascade)) < -28
    assert not found.reliable
