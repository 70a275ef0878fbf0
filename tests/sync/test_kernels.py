"""The frame's kernels against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from risce.sync.arithmetic import quantile
from risce.sync.despreading import despread


@given(st.lists(st.integers(-5, 5) | st.floats(-1e6, 1e6), min_size=1, max_size=200), st.sampled_from([0, 0.25, 0.5]))
def test_a_quantile_is_that_of_the_sorted_values(values, share):
    assert quantile(np.array(values, float), float(share)) == sorted(values)[int(share * len(values))]


def test_a_quantile_ends_on_nan():
    assert np.isnan(quantile(np.full(9, np.nan), 0.5))


@given(st.integers(1, 9), st.integers(1, 5), st.integers(1, 12), st.integers(1, 40), st.integers(0, 999))
def test_despreading_is_least_squares(slots, antennas, tones, spare, seed):
    rng = np.random.default_rng(seed)
    length = tones + spare
    frequencies = 2 * np.pi * (rng.permutation(length)[:tones] + rng.uniform(-0.1, 0.1, tones)) / length
    windows = (rng.normal(size=(slots, antennas, length, 2)) @ [1, 1j]).astype(np.complex64)
    basis = np.exp(1j * np.outer(np.arange(length) - (length - 1) / 2, frequencies))
    values, residuals, *_ = np.linalg.lstsq(basis, windows.reshape(-1, length).T, rcond=None)
    noises = residuals.reshape(slots, antennas).mean(axis=1) / (spare * length)

    fitted = despread(windows, frequencies, 1)

    np.testing.assert_allclose(fitted.values.reshape(-1, tones), values.T, atol=1e-5)
    np.testing.assert_allclose(fitted.noise, noises[fitted.excess == 0].mean(), rtol=1e-3)
