"""The wideband pilots, as `link.waveform` gives them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample

from risce import Link, RisceError
from support import db


def check_combs(link, tones):
    length = link.settings.pilot_length
    pilot, again = np.split(link.waveform(2 * length), 2, axis=1)
    np.testing.assert_array_equal(pilot, again)
    powers = np.abs(np.fft.fft(pilot) / length) ** 2
    is_on = powers > 1e-8
    assert (is_on.sum(axis=1) == tones).all() and is_on.sum(axis=0).max() == 1 and not is_on[:, 0].any()
    np.testing.assert_allclose(powers[is_on], 1 / tones, rtol=1e-4)
    taken = np.flatnonzero(is_on.any(axis=0))
    assert set(taken) != set(-taken % length)
    assert db(np.abs(resample(pilot, 16 * length, axis=1)).max() ** 2) < 4
    on_air = np.fft.fftfreq(length, 1 / link.sample_rate)[taken]
    frequencies = link.frequencies_hz
    assert on_air.min() <= frequencies[0] < frequencies[len(frequencies) // 2] == 0 < frequencies[-1] <= on_air.max()
    return np.ptp(frequencies) / link.sample_rate


@given(st.integers(1, 9), st.integers(2, 130))
def test_the_default_length_holds_any_comb(users, tones):
    check_combs(Link(users=users, training={"tones": tones}), tones)


@pytest.mark.parametrize("users", [1, 3, 4])
@pytest.mark.parametrize("tones", [12, 16, 32, 52])
def test_combs_reach_across_the_band(users, tones):
    assert 0.55 < check_combs(Link(users=users, training={"tones": tones, "pilot_length": 256}), tones) < 0.82


@pytest.mark.parametrize(("tones", "length"), [(64, 256), (300, 256), (8, 257)])
def test_a_comb_that_does_not_fit_is_refused(tones, length):
    with pytest.raises(RisceError, match=r"training.tones = .* training.pilot_length"):
        Link(users=4, training={"tones": tones, "pilot_length": length})


def test_one_tone_is_the_default():
    np.testing.assert_array_equal(Link(training={"tones": 1}).waveform(64), Link().waveform(64))
    assert Link().frequencies_hz.tolist() == [0]


def test_the_pilots_on_air_never_change():
    link = Link(users=4, training={"tones": 52, "pilot_length": 256})
    assert link.tone_bins[:, 0].tolist() == [-100, -103, -102, -101]
    np.testing.assert_allclose(
        link.waveform(8)[:, 7], [-0.0136 - 0.0152j, -0.8495 + 0.7513j, -0.8449 + 0.332j, 0.1996 - 0.7657j], atol=1e-4
    )
