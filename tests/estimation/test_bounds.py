import numpy as np
import pytest

import risce
from support import db, dft, gaussian, nmse, rayleigh_frame


def numerical_bound(first, second, phi, direct_path):
    """Invert the Fisher matrix of a finite-difference Jacobian, which is exact for a bilinear model."""
    split = first.size, first.size + second[:, 1:].size

    def model(step):
        hops = first + step[: split[0]].reshape(first.shape), second.copy()
        hops[1][:, 1:] += step[split[0] : split[1]].reshape(len(second), -1)
        cascade = np.einsum("kn,nm->nkm", *hops)
        direct = step[split[1] :].reshape(cascade[0].shape) if direct_path else 0
        return (np.tensordot(phi, cascade, 1) + direct).ravel(), cascade.ravel()

    steps = np.eye(split[1] + direct_path * len(first) * second.shape[1])
    observed, cascade = (np.array([model(step)[part] - model(0 * step)[part] for step in steps]).T for part in (0, 1))
    covariance = np.linalg.inv(observed.conj().T @ observed)
    variances = covariance.diagonal().real
    return (
        variances[: split[0]].sum(),
        variances[split[0] : split[1]].sum(),
        np.trace(cascade @ covariance @ cascade.conj().T).real,
    )


@pytest.mark.parametrize("direct_path", [False, True])
@pytest.mark.parametrize("size", [(3, 3, 4, 4), (2, 7, 3, 3), (5, 4, 6, 5), (3, 1, 4, 6), (1, 3, 4, 5)])
def test_equals_an_inverted_numerical_jacobian(size, direct_path):
    antennas, users, elements, patterns = size
    rng = np.random.default_rng(0)
    first, second, phi = (
        gaussian(rng, antennas, elements),
        gaussian(rng, elements, users),
        gaussian(rng, patterns, elements),
    )
    bound = risce.crb(first, second, phi, noise_var=0.3, direct_path=direct_path)
    expected = 0.3 * np.array(numerical_bound(first, second, phi, direct_path))
    np.testing.assert_allclose([bound.ris_to_bs, bound.users_to_ris, bound.cascade], expected, rtol=1e-7)


def test_als_reaches_the_bound_on_the_cascade():
    rng, ratios = np.random.default_rng(1), []
    for _ in range(30):
        frame = rayleigh_frame(rng, 8, 8, dft(10, 16), 30)
        bound = risce.crb(frame.ris_to_bs, frame.users_to_ris, frame.phi, noise_var=frame.noise_var).cascade
        error = nmse(risce.estimate(frame.z, frame.phi).cascade, frame.cascade) * np.sum(np.abs(frame.cascade) ** 2)
        ratios.append(error / bound)
    assert abs(db(np.mean(ratios))) < 0.3


def test_a_line_of_sight_channel_has_no_finite_bound_below_n_patterns():
    rng = np.random.default_rng(2)
    with pytest.raises(risce.RisceError, match="infinite"):
        risce.crb(np.ones((8, 16)), gaussian(rng, 16, 8), dft(10, 16), noise_var=1)


def test_lemma_1_is_stricter_than_need_be():
    answer = risce.identifiability(antennas=8, users=8, elements=64, patterns=24)
    assert (answer.lemma_1, answer.possible, answer.guaranteed, answer.smallest_patterns) == (
        False,
        True,
        False,
        15,
    )
