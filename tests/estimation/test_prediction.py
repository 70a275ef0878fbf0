import numpy as np
import pytest

import risce
from line_of_sight import factory, frames, medians_db, rayleigh, rician, signs
from risce.estimation.prediction import posterior_nmse
from risce.estimation.training import Training
from support import db, dft, gaussian, needs_factory, nmse, rayleigh_frame

METHODS = ["als", "vamp", "lskrf", "ls", "sparse", "auto"]


@pytest.mark.parametrize(("antennas", "users", "patterns"), [(4, 4, 8), (6, 2, 11), (2, 6, 11), (3, 3, 30)])
def test_the_posterior_agrees_with_the_explicit_jacobian(antennas, users, patterns):
    rng, elements = np.random.default_rng(0), 16
    first, second, phi = gaussian(rng, antennas, elements), gaussian(rng, elements, users), gaussian(rng, patterns, 16)
    by_first = np.einsum("nj,ki,nm->nkmji", np.eye(elements), np.eye(antennas), second)
    by_second = np.einsum("nj,mi,kn->nkmji", np.eye(elements), np.eye(users), first)
    to_cascade = np.concatenate([by_first, by_second], axis=4).reshape(elements * antennas * users, -1)
    to_z = np.kron(phi, np.eye(antennas * users)) @ to_cascade
    error = 1e-4 * np.linalg.norm(to_cascade @ np.linalg.pinv(to_z, 1e-9)) ** 2
    expected = error / np.linalg.norm(np.einsum("kn,nm->nkm", first, second)) ** 2
    assert abs(db(posterior_nmse(first, second, Training(phi, False), 1e-4)[1] / expected)) < 1.5


@pytest.mark.parametrize("channel", [rayleigh, rician, pytest.param(factory, marks=needs_factory)])
@pytest.mark.parametrize("patterns", [40, 64, 96])
@pytest.mark.parametrize(("snr_db", "live"), [(0, False), (10, True), (20, False), (40, True)])
def test_every_method_knows_its_error(channel, patterns, snr_db, live):
    """A live receiver has a direct path and knows its noise."""
    rng = np.random.default_rng(patterns + snr_db)
    phi = dft(64 + live, 64 + live)[:, live:] if patterns == 64 else signs(rng, patterns)
    batch = list(frames(rng, channel, phi, snr_db, 3, 60 if live else None))
    for method in METHODS[:-1]:
        if method != "ls" or patterns >= 64:
            assert abs(medians_db(method, batch, known_noise=live, direct_path=live)[1]) < 3, method


@pytest.mark.parametrize("method", METHODS[:4])
@pytest.mark.parametrize("size", [2, 4])
def test_few_antennas_near_0_db(method, size):
    rng = np.random.default_rng(1)
    assert abs(medians_db(method, frames(rng, lambda rng: rayleigh(rng, size, 2), dft(64, 64), 0, 21))[1]) < 2


def test_least_squares_says_how_far_above_the_channel_its_error_is():
    rng = np.random.default_rng(2)
    error, gap = medians_db("ls", frames(rng, rayleigh, signs(rng, 64), 5, 5))
    assert error > 5
    assert abs(gap) < 2


@needs_factory
@pytest.mark.parametrize("method", ["als", "vamp", "lskrf"])
def test_a_nearly_rank_one_channel_from_half_the_patterns_is_flagged(method):
    rng = np.random.default_rng(3)
    for frame in frames(rng, factory, signs(rng, 32), 20, 4):
        estimator = risce.make_estimator(frame.phi, 8, 4, method)
        found = estimator(frame.z)
        assert not found.reliable
        assert not estimator(frame.z, noise_var=frame.noise_var, start=found).reliable


@pytest.mark.parametrize(("antennas", "users", "patterns"), [(8, 4, 8), (8, 4, 16), (1, 3, 32)])
def test_rich_scattering_from_few_patterns_is_flagged(antennas, users, patterns):
    rng = np.random.default_rng(4)
    for frame in frames(rng, lambda rng: rayleigh(rng, antennas, users), signs(rng, patterns), 30, 2):
        for noise_var in (None, frame.noise_var):
            assert not risce.estimate(frame.z, frame.phi, "sparse", noise_var=noise_var).reliable


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("antennas", "users", "patterns"), [(4, 3, 16), (4, 3, 64), (4, 1, 16), (1, 1, 32)])
def test_noise_alone_is_flagged(method, antennas, users, patterns):
    rng, estimator = np.random.default_rng(5), risce.make_estimator(dft(patterns, 16), antennas, users, method)
    for noise_var in (None, 1):
        assert not estimator(gaussian(rng, patterns, antennas, users), noise_var=noise_var).reliable


def test_a_warm_start_does_not_hide_the_coupling():
    frame = rayleigh_frame(np.random.default_rng(6), 8, 8, dft(20, 64), 35)
    estimator = risce.make_estimator(frame.phi, 8, 8)
    cold = estimator(frame.z)
    warm = estimator(frame.z, start=cold)
    assert warm.iterations <= 10 < cold.iterations
    assert abs(db(warm.predicted_nmse / cold.predicted_nmse)) < 0.5


def test_coupling_is_predicted_for_many_unknowns():
    rng = np.random.default_rng(7)
    frame = rayleigh_frame(rng, 16, 16, signs(rng, 19, 128), 30)
    assert abs(medians_db("als", [frame])[1]) < 1.5


@pytest.mark.parametrize("snr_db", [10, 40])
def test_lskrf_does_not_take_leakage_for_noise(snr_db):
    frame = rayleigh_frame(np.random.default_rng(8), 16, 16, dft(14, 16), snr_db)
    assert abs(db(risce.estimate(frame.z, frame.phi, "lskrf").noise_var / frame.noise_var)) < 0.5


@pytest.mark.parametrize("method", METHODS[:4])
def test_a_zeroed_user_does_not_dilute_the_noise(method):
    frame = rayleigh_frame(np.random.default_rng(9), 4, 3, dft(64, 64), 20)
    frame.z[:, :, 1] = frame.cascade[:, :, 1] = 0
    found = risce.estimate(frame.z, frame.phi, method)
    assert abs(db(found.noise_var / frame.noise_var)) < 1
    assert abs(db(found.predicted_nmse / nmse(found.cascade, frame.cascade))) < 1.5
