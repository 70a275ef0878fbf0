"""Jacobi's rotations against LAPACK."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from risce.beamforming.decomposition import decomposed


@given(
    st.integers(1, 9),
    st.integers(1, 8),
    st.integers(1, 8),
    st.sampled_from([1e-170, 1e-9, 1, 1e150]),
    st.integers(0, 999),
)
def test_a_channel_of_any_rank_and_size_is_decomposed(antennas, users, rank, scale, seed):
    rng = np.random.default_rng(seed)
    first, second = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((antennas, rank), (rank, users)))
    channel = first @ (second * 10 ** rng.uniform(-4, 0, users))
    left, values, right = decomposed(channel * scale)
    values = values / scale
    expected = np.linalg.svd(channel, compute_uv=False)
    tolerance = 1e-13 * expected[0]
    np.testing.assert_allclose(left * values @ right, channel, atol=tolerance, rtol=0)
    np.testing.assert_allclose(np.sort(values)[::-1][: len(expected)], expected, atol=tolerance, rtol=0)
    kept = values > 1e-9 * expected[0]
    for vectors in (left[:, kept], right[kept].T):
        np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(kept.sum()), atol=1e-12)
