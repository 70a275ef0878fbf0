"""The paper's algorithms in plain NumPy give what the compiled forms give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import risce
from risce.estimation.als import alternating_least_squares
from risce.estimation.kernels.half_step import Problem
from risce.estimation.kernels.message_passing import solve_by_messages
from risce.estimation.kernels.planar import fill, to_complex, to_planar
from risce.estimation.vamp import alternating_vamp, gaussian_prior, pass_messages
from risce.model.channels import cascade_of
from support import dft, gaussian, nmse, rayleigh_frame

SIZES = st.tuples(st.integers(4, 7), st.integers(4, 7), st.integers(6, 20))


def problem(size, seed, snr_db):
    """A frame with fewer patterns than elements, and a start that is well off the truth."""
    antennas, users, elements = size
    rng = np.random.default_rng(seed)
    frame = rayleigh_frame(rng, antennas, users, dft(elements - 1, elements), snr_db)
    first = frame.users_to_ris + 0.5 * gaussian(rng, elements, users)
    return frame, risce.Estimate(frame.ris_to_bs, first, np.zeros((antennas, users)), 0, 0, 0, True, "")


@given(SIZES, st.integers(0, 1000))
def test_algorithm_1(size, seed):
    frame, start = problem(size, seed, snr_db=20)
    compiled = risce.make_estimator(frame.phi, *size[:2], stopping="paper")(frame.z, start=start)
    plain = cascade_of(*alternating_least_squares(frame.z, frame.phi, start.users_to_ris))
    # They may stop an iteration apart. The noise moves both a thousand times further from the truth.
    assert nmse(compiled.cascade, plain) < 1e-3 * nmse(plain, frame.cascade)


def soft_threshold(noisy, variance):
    kept = np.maximum(1 - np.sqrt(variance) / np.abs(noisy), 0)
    return noisy * kept, variance * max(np.mean(kept), 0.01)


def compiled_messages(phi, fixed, observed, noise_var, denoise):
    sensing = (fixed[:, None] * phi).reshape(len(observed), -1)
    elements = phi.shape[1]
    gram, right = (to_planar(each, np.float64) for each in (phi.T @ phi.conj(), observed.T @ sensing.conj()))
    out, scratch = np.zeros_like(right), np.zeros((3 * len(right), *right.shape[1:]))

    def in_planar_form(noisy, variance, prior_variance, result):
        mean, variance = denoise(to_complex(noisy, elements, 1.0).T, variance)
        fill(result, np.ascontiguousarray(mean.T), 1.0)
        return variance

    system = Problem(gram, False, gram, gram, gram.copy(), elements, observed.size)
    denoiser = None if denoise is gaussian_prior else in_planar_form
    solve_by_messages(system, to_planar(fixed, np.float64), right, noise_var, 1.0, out, scratch, denoiser)
    return sensing, to_complex(out, elements, 1.0).T


@pytest.mark.parametrize("denoise", [gaussian_prior, soft_threshold])
@given(elements=st.integers(4, 20), seed=st.integers(0, 1000))
def test_algorithm_2(denoise, elements, seed):
    rng = np.random.default_rng(seed)
    phi, fixed, observed = gaussian(rng, 8, elements), gaussian(rng, 3, elements), 3 * gaussian(rng, 24, 4)
    sensing, compiled = compiled_messages(phi, fixed, observed, 0.3, denoise)
    np.testing.assert_allclose(pass_messages(sensing, observed, 0.3, denoise), compiled, atol=1e-8)


def test_algorithm_2_with_a_gaussian_prior_gives_the_lmmse_solution():
    rng = np.random.default_rng(7)
    sensing, observed = gaussian(rng, 6, 10), gaussian(rng, 6, 4)
    expected = np.linalg.solve(sensing.conj().T @ sensing + 0.3 * np.eye(10), sensing.conj().T @ observed)
    np.testing.assert_allclose(pass_messages(sensing, observed, 0.3), expected, atol=1e-9)


@given(SIZES, st.integers(0, 1000))
def test_algorithm_3(size, seed):
    frame, start = problem(size, seed, snr_db=15)
    # Above the true noise, so that the compiled form does not raise it. It takes its prior from the frame's power.
    noise_var = 3 * frame.noise_var
    prior = np.sqrt((np.mean(np.abs(frame.z) ** 2) - noise_var) / size[2])
    estimator = risce.make_estimator(frame.phi, *size[:2], "vamp", stopping="paper", noise_var=noise_var)
    compiled = estimator(frame.z, start=start)
    hops = alternating_vamp(frame.z / prior, frame.phi, compiled.users_to_ris / np.sqrt(prior), noise_var / prior**2)
    without_prior = cascade_of(*alternating_least_squares(frame.z, frame.phi, start.users_to_ris))
    assert nmse(compiled.cascade, prior * cascade_of(*hops)) < 0.02 * nmse(compiled.cascade, without_prior)
