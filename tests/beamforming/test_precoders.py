import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import risce
from support import gaussian


@given(st.integers(1, 6), st.integers(1, 6), st.integers(-9, 6))
def test_equal_their_textbook_forms_at_unit_power(antennas, users, exponent):
    channel = gaussian(np.random.default_rng(antennas), antennas, users)
    downlink, scale = channel.T, 10.0**exponent
    expected = {
        "mrt": downlink.conj().T,
        "zf": np.linalg.pinv(downlink),
        "mmse": downlink.conj().T @ np.linalg.inv(downlink @ downlink.conj().T + users * 0.2 * np.eye(users)),
    }
    for kind, weights in expected.items():
        found = risce.precoder(channel * scale, kind, noise_var=0.2 * scale**2)
        np.testing.assert_allclose(found, weights / np.linalg.norm(weights), atol=1e-9)


@pytest.mark.parametrize("kind", ["mrt", "zf", "mmse"])
@pytest.mark.parametrize("channel", [np.ones((4, 3)), np.zeros((2, 2)), np.array([[1, 0], [1j, 0]])])
def test_a_singular_channel_still_gets_unit_power(kind, channel):
    assert np.linalg.norm(risce.precoder(channel, kind, noise_var=0.1)) == pytest.approx(1)


def test_sum_rate_counts_interference():
    rate = risce.sum_rate([[2, 1], [0, 1]], np.eye(2), noise_var=1)
    assert rate == pytest.approx(np.log2(1 + 4) + np.log2(1 + 1 / 2))


def test_bad_input_gets_a_clear_error():
    with pytest.raises(risce.RisceError, match="noise_var"):
        risce.precoder(np.eye(2), "mmse")
    with pytest.raises(risce.RisceError, match="mrt, zf, mmse"):
        risce.precoder(np.eye(2), "dirty paper")
    with pytest.raises(risce.RisceError, match="NaN"):
        risce.precoder([[np.nan]], "zf")
