import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import risce
from line_of_sight import factory, few_paths, frames, medians_db, rayleigh, signs
from risce.estimation.angles import Angles, squarest_shape
from risce.estimation.angular_prior import AngularHop
from risce.estimation.kernels.hermitian import inverses
from support import db, gaussian, needs_factory, nmse, observe


def all_waves(shape, oversampling):
    """(N, directions)"""
    down, across = (
        np.exp(2j * np.pi * np.outer(np.arange(side), np.fft.fftfreq(side * oversampling if side > 1 else 1)))
        for side in shape
    )
    return np.kron(down, across)


@given(rows=st.integers(1, 5), columns=st.integers(1, 5), oversampling=st.sampled_from([2, 4]))
def test_the_grid_agrees_with_explicit_plane_waves(rows, columns, oversampling):
    rng, angles = np.random.default_rng(rows), Angles((rows, columns), oversampling)
    waves, values = all_waves((rows, columns), oversampling), gaussian(rng, 3, rows * columns)
    powers, matrix = rng.random(angles.size), values.conj().T @ values
    np.testing.assert_allclose(angles.transform(values), values @ waves.conj(), atol=1e-9)
    np.testing.assert_allclose(angles.covariances(powers[None])[0], (waves * powers) @ waves.conj().T, atol=1e-9)
    forms = np.diag(waves.conj().T @ matrix @ waves)
    np.testing.assert_allclose(angles.quadratic_forms(matrix[None])[0], forms, atol=1e-9)


@pytest.mark.parametrize("size", [1, 19, 210])
def test_inverses(size):
    roots = gaussian(np.random.default_rng(size), 2, size, size + 3)
    matrices = roots @ roots.conj().swapaxes(1, 2)
    np.testing.assert_allclose(inverses(matrices), np.linalg.inv(matrices), atol=1e-9)


def test_a_hop_is_the_gaussian_posterior_under_its_prior():
    rng, waves = np.random.default_rng(0), all_waves((2, 3), 4)
    sensing, right, powers = gaussian(rng, 9, 6), gaussian(rng, 2, 6), rng.random((1, waves.shape[1])) ** 9
    information = sensing.conj().T @ sensing
    hop = AngularHop(Angles((2, 3), 4), np.zeros((2, 6), complex), powers, np.array([0.2]), evidence=2)
    hop.update(information, right)
    covariance = np.linalg.inv(information + np.linalg.inv((waves * powers) @ waves.conj().T + 0.2 * np.eye(6)))
    np.testing.assert_allclose(hop.mean, right @ covariance.T, atol=1e-9)
    np.testing.assert_allclose(hop.spread, 2 * covariance, atol=1e-9)


@needs_factory
@pytest.mark.parametrize("direct_db", [None, 76])
def test_ray_traced_channels_from_half_the_patterns(direct_db):
    rng = np.random.default_rng(1)
    batch = list(frames(rng, factory, signs(rng, 32), 20, 7, direct_db))
    assert medians_db("sparse", batch, direct_path=bool(direct_db), surface_shape=(8, 8))[0] < -21
    assert medians_db("als", batch, direct_path=bool(direct_db))[0] > -4


@pytest.mark.parametrize(
    ("shape", "given_shape", "antennas", "users"),
    [
        ((4, 16), (4, 16), 8, 4),
        ((12, 5), (12, 5), 4, 2),
        ((1, 64), (1, 64), 4, 2),
        ((1, 64), None, 8, 4),
        ((4, 16), None, 8, 4),
        ((1, 61), None, 8, 4),
        ((8, 8), None, 8, 1),
    ],
)
def test_other_geometries(shape, given_shape, antennas, users):
    rng = np.random.default_rng(2)
    batch = frames(rng, lambda rng: few_paths(rng, antennas, users, shape), signs(rng, 32, np.prod(shape)), 20, 3)
    assert medians_db("sparse", batch, surface_shape=given_shape)[0] < -18


@pytest.mark.parametrize("users", [1, 3])
def test_one_antenna(users):
    rng = np.random.default_rng(3)
    batch = frames(rng, lambda rng: few_paths(rng, 1, users, gains=[1]), signs(rng, 32), 20, 5)
    assert medians_db("sparse", batch)[0] < -20


def test_256_elements_from_a_quarter_of_the_patterns():
    rng = np.random.default_rng(4)
    batch = frames(rng, lambda rng: few_paths(rng, shape=(16, 16)), signs(rng, 64, 256), 20, 1)
    error, gap = medians_db("sparse", batch, surface_shape=(16, 16))
    assert error < -24
    assert abs(gap) < 3


def test_paths_of_equal_strength():
    rng = np.random.default_rng(5)
    assert medians_db("sparse", frames(rng, lambda rng: few_paths(rng, gains=[1] * 3), signs(rng, 24), 30, 5))[0] < -24


@settings(max_examples=12)
@given(exponent=st.integers(-9, 6), direct_path=st.booleans(), off=st.sampled_from([-1, -0.4 + 0.3j, 0]))
def test_any_scale_and_unequal_states(exponent, direct_path, off):
    rng, scale = np.random.default_rng(exponent + 9), 10.0**exponent
    phi, direct = rng.choice([0.9, off], (24, 32)), 1000 * direct_path * gaussian(rng, 4, 2)
    frame = observe(rng, *few_paths(rng, 4, 2, (4, 8), gains=(1, 0.3)), phi, 30, direct)
    found = risce.estimate(frame.z * scale, phi, "sparse", direct_path=direct_path)
    assert db(nmse(found.cascade / scale, frame.cascade)) < -20
    assert abs(db(found.noise_var / scale**2 / frame.noise_var)) < 3
    np.testing.assert_allclose(found.direct / scale, direct, atol=2)
    np.testing.assert_allclose(np.einsum("kn,nm->nkm", found.ris_to_bs, found.users_to_ris), found.cascade)


@pytest.mark.parametrize("noise_too", [False, True])
def test_a_silent_user_stays_silent(noise_too):
    rng = np.random.default_rng(6)
    first, second = few_paths(rng)
    second[:, 1] = 0
    frame = observe(rng, first, second, signs(rng, 32), 20)
    frame.z[:, :, 1] *= not noise_too
    found = risce.estimate(frame.z, frame.phi, "sparse")
    assert db(nmse(found.cascade, frame.cascade)) < -22
    assert abs(db(found.noise_var / frame.noise_var)) < 1


def test_a_frame_without_noise():
    rng = np.random.default_rng(7)
    frame = observe(rng, *few_paths(rng), signs(rng, 32), 400)
    for noise_var in (None, 0):
        assert db(nmse(risce.estimate(frame.z, frame.phi, "sparse", noise_var=noise_var).cascade, frame.cascade)) < -40


def test_rich_scattering_costs_nothing_against_als():
    rng = np.random.default_rng(8)
    batch = list(frames(rng, rayleigh, signs(rng, 40), 20, 3))
    assert medians_db("sparse", batch)[0] < medians_db("als", batch)[0] + 0.5


def test_the_shape_that_is_assumed():
    assert [squarest_shape(count) for count in (1, 32, 61, 64)] == [(1, 1), (4, 8), (1, 61), (8, 8)]


@pytest.mark.parametrize("method", ["sparse", "auto"])
def test_bad_input_gets_a_clear_error(method):
    rng = np.random.default_rng(9)
    estimator = risce.make_estimator(signs(rng, 12, 16), 4, 4, method)
    for value, words in ((0, "all zeros"), (np.nan, "NaN"), (1e200, "too large")):
        with pytest.raises(risce.RisceError, match=words):
            estimator(np.full((12, 4, 4), value, complex))
    with pytest.raises(risce.RisceError, match="use at least 4 patterns"):
        risce.make_estimator(signs(rng, 3), 4, 4, method)
    with pytest.raises(risce.RisceError, match="limited to 1024 elements"):
        risce.make_estimator(signs(rng, 8, 4096), 4, 4, method)
