import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import risce
from support import db, dft, gaussian, nmse, rayleigh_frame

CLASSIC = ["als", "vamp", "lskrf", "ls"]
# The authors' ALS at K = M = N = 16: NMSE of (users_to_ris, ris_to_bs) in dB by (SNR, P).
AUTHORS = {
    (10, 16): (-18.8, -18.9),
    (20, 16): (-29.0, -29.0),
    (30, 16): (-39.1, -39.1),
    (10, 14): (-18.3, -18.3),
    (20, 14): (-28.2, -28.2),
    (30, 14): (-38.3, -38.3),
}


@pytest.mark.parametrize("stopping", ["converged", "paper"])
@pytest.mark.parametrize("method", ["als", "vamp"])
@pytest.mark.parametrize(("snr_db", "patterns"), AUTHORS)
def test_matches_the_authors_values(method, stopping, snr_db, patterns):
    rng, phi = np.random.default_rng(1), dft(patterns, 16) / 4
    estimator = risce.make_estimator(phi, antennas=16, users=16, method=method, stopping=stopping)
    errors = []
    for _ in range(200):
        first, second = gaussian(rng, 16, 16), gaussian(rng, 16, 16)
        second[:, 0] = 1
        found = estimator((first * phi[:, None]) @ second + 10 ** (-snr_db / 20) * gaussian(rng, patterns, 16, 16))
        scale = found.users_to_ris[:, 0]
        errors.append((nmse(found.users_to_ris / scale[:, None], second), nmse(found.ris_to_bs * scale, first)))
    assert (db(np.mean(errors, axis=0)) < np.array(AUTHORS[snr_db, patterns]) + 0.5).all()


@given(
    antennas=st.integers(1, 6),
    users=st.integers(1, 6),
    elements=st.integers(1, 40),
    method=st.sampled_from(CLASSIC),
    direct_path=st.booleans(),
    exponent=st.integers(-9, 6),
)
def test_recovers_any_size_at_any_scale(antennas, users, elements, method, direct_path, exponent):
    rng, scale = np.random.default_rng(elements), 10.0**exponent
    direct = 30 * gaussian(rng, antennas, users) * direct_path
    phi = np.exp(2j * np.pi * rng.random((2 * elements + 2, elements)))
    frame = rayleigh_frame(rng, antennas, users, phi, 200, direct)
    found = risce.estimate(frame.z * scale, phi, method=method, direct_path=direct_path)
    assert nmse(found.cascade / scale, frame.cascade) < 1e-10
    np.testing.assert_allclose(found.direct / scale, direct, atol=1e-4)
    np.testing.assert_allclose(
        np.einsum("kn,nm->nkm", found.ris_to_bs, found.users_to_ris) / scale, frame.cascade, atol=1e-4
    )


@pytest.mark.parametrize("method", CLASSIC)
@pytest.mark.parametrize("snr_db", [10, 40, 70])
@pytest.mark.parametrize("patterns", [32, 40])
def test_knows_its_noise_and_its_error(method, snr_db, patterns):
    frame = rayleigh_frame(np.random.default_rng(2), 6, 4, dft(patterns, 32), snr_db)
    found = risce.estimate(frame.z, frame.phi, method=method)
    assert abs(db(found.noise_var / frame.noise_var)) < 1
    assert abs(db(found.predicted_nmse / nmse(found.cascade, frame.cascade))) < 1.5
    assert found.reliable


@pytest.mark.parametrize("elements", [256, 400])
@pytest.mark.parametrize("schedule", ["dft", "signs", "shifted", "hadamard"])
def test_large_surfaces_agree_with_a_pseudo_inverse_and_svd(elements, schedule):
    rng = np.random.default_rng(3)
    phi = dft(elements + 1, elements + 1)[:, 1:]
    if schedule == "signs":
        phi = rng.choice([-1.0, 1.0], (2 * elements, elements))
    elif schedule == "hadamard":
        phi = risce.Link(surface={"rows": 1, "columns": elements, "bits": 1}).phi
    elif schedule == "shifted":
        phi = rng.permutation(phi)
    frame = rayleigh_frame(rng, 3, 2, phi, 25, direct=100)
    unstructured = np.linalg.lstsq(np.c_[phi, np.ones(len(phi))], frame.z.reshape(len(phi), -1), rcond=None)[0][:-1]
    left, values, right = np.linalg.svd(unstructured.reshape(-1, 3, 2))
    reference = values[:, :1, None] * left[:, :, :1] * right[:, :1]
    found = risce.estimate(frame.z, phi, direct_path=True)
    assert db(nmse(found.cascade, frame.cascade)) < db(nmse(reference, frame.cascade)) + 0.1


@pytest.mark.parametrize(("size", "patterns", "target_db"), [(8, 24, -16), (64, 16, -27)])
def test_large_surfaces_need_no_partitioning(size, patterns, target_db):
    rng, phi = np.random.default_rng(4), dft(patterns, 64)
    estimator = risce.make_estimator(phi, size, size)
    frames = [rayleigh_frame(rng, size, size, phi, 20) for _ in range(21 if size == 8 else 3)]
    assert np.median([db(nmse(estimator(frame.z).cascade, frame.cascade)) for frame in frames]) < target_db


def test_momentum_and_a_warm_start_each_save_iterations():
    rng, phi = np.random.default_rng(5), dft(24, 64)
    frame = rayleigh_frame(rng, 8, 8, phi, 30)
    estimator = risce.make_estimator(phi, 8, 8)
    cold = estimator(frame.z)
    assert cold.iterations < risce.estimate(frame.z, phi, extrapolate=False).iterations / 1.5
    assert estimator(frame.z, start=cold).iterations < cold.iterations / 2
    assert risce.estimate(frame.z, phi, stopping="paper").iterations == 20


def test_vamp_runs_the_denoiser_it_is_given():
    rng, phi = np.random.default_rng(6), dft(14, 16)
    frame = rayleigh_frame(rng, 6, 5, phi, 20)

    def gaussian_prior(noisy, variance):
        return noisy / (1 + variance), variance / (1 + variance)

    def last_element_is_absent(noisy, variance):
        mean, posterior = gaussian_prior(noisy, variance)
        mean[-1] = 0
        return mean, posterior * 15 / 16

    built_in = risce.estimate(frame.z, phi, method="vamp")
    assert nmse(risce.estimate(frame.z, phi, method="vamp", denoiser=gaussian_prior).cascade, built_in.cascade) < 1e-3
    assert not risce.estimate(frame.z, phi, method="vamp", denoiser=last_element_is_absent).cascade[-1].any()


def test_partitioned_ls_is_ls_and_not_its_rank_one_fit():
    link = risce.Link(training={"partition": 8})
    frame = rayleigh_frame(np.random.default_rng(10), 4, 3, link.phi, 10)
    found = risce.estimate(frame.z, link.phi, "ls", direct_path=True, partition=8)
    patterns = np.c_[link.phi[:9, :8], np.ones(9)]
    expected = np.linalg.solve(patterns, frame.z[:9].reshape(9, -1))[:8]
    np.testing.assert_allclose(found.cascade[:8].reshape(8, -1), expected, atol=1e-9)


def test_partitioning_fits_the_other_elements_as_a_direct_path():
    link = risce.Link(antennas=8, users=8, training={"partition": 8, "patterns": 64})
    frame = rayleigh_frame(np.random.default_rng(8), 8, 8, link.phi, 40, direct=3)
    found = risce.estimate(frame.z, link.phi, direct_path=True, partition=8)
    assert db(nmse(found.cascade, frame.cascade)) < -30
    assert np.abs(found.direct - 3).max() < 0.5
    with pytest.raises(risce.RisceError, match="hold them still"):
        risce.make_estimator(dft(64, 64), 8, 8, partition=8)


@pytest.mark.parametrize("method", CLASSIC)
def test_a_fit_with_nothing_to_spare_does_not_claim_to_be_exact(method):
    frame = rayleigh_frame(np.random.default_rng(9), 4, 1, dft(8, 8), 20)
    assert not risce.estimate(frame.z, frame.phi, method=method).reliable
    assert risce.estimate(frame.z, frame.phi, method=method, noise_var=frame.noise_var).reliable


@pytest.mark.parametrize(
    ("antennas", "users", "method", "direct_path", "smallest"),
    [
        (8, 8, "als", False, 15),
        (4, 2, "vamp", False, 40),
        (4, 2, "als", True, 41),
        (1, 9, "als", False, 64),
        (8, 8, "ls", False, 64),
    ],
)
def test_refuses_too_few_patterns_and_names_the_smallest(antennas, users, method, direct_path, smallest):
    phi = np.exp(2j * np.pi * np.random.default_rng(0).random((smallest, 64)))
    risce.make_estimator(phi, antennas, users, method, direct_path=direct_path)
    with pytest.raises(ValueError, match=f"at least {smallest} patterns"):
        risce.make_estimator(phi[:-1], antennas, users, method, direct_path=direct_path)


@pytest.mark.parametrize("method", CLASSIC)
@pytest.mark.parametrize(
    ("z", "words"),
    [
        (np.ones((8, 2)), "shape"),
        (np.ones((7, 2, 2)), "shape"),
        (np.full((8, 2, 2), np.nan + 0j), "NaN"),
        (np.full((8, 2, 2), np.inf + 0j), "NaN"),
        (np.zeros((8, 2, 2), complex), "all zeros"),
        ("text", "numbers"),
    ],
)
def test_bad_frames_get_a_clear_error(method, z, words):
    with pytest.raises(risce.RisceError, match=words):
        risce.make_estimator(dft(8, 8), 2, 2, method)(z)


def test_bad_schedules_get_a_clear_error():
    with pytest.raises(risce.RisceError, match="independent"):
        risce.make_estimator(np.tile(dft(2, 8), (5, 1)), 2, 2)
    with pytest.raises(risce.RisceError, match="looks like the direct path"):
        risce.make_estimator(dft(9, 8), 2, 2, direct_path=True)
    with pytest.raises(risce.RisceError, match="switch alike"):
        risce.make_estimator(dft(8, 8)[:, [0, 1, 2, 3, 4, 5, 6, 6]], 8, 8)
    with pytest.raises(risce.RisceError, match="did you mean 'vamp'"):
        risce.make_estimator(dft(8, 8), 2, 2, "vampp")


def test_the_library_loads_neither_gnu_radio_nor_qt():
    program = "import sys; from risce import *; print([m for m in sys.modules if m[:4] in ('gnur', 'PyQt')])"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("size", [0, 4.0, "4"])
def test_a_partition_must_be_a_count(size):
    with pytest.raises(risce.RisceError, match="partition must be a whole number"):
        risce.make_estimator(dft(8, 8), 2, 2, partition=size)
