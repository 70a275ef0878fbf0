import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from risce.estimation.delay_profile import DelayGrid, DelayProfile
from risce.reporting.true_error import true_nmse
from support import db, gaussian, nmse

TONES = 2 * np.pi * np.arange(40) / 64
BETWEEN = TONES[1:-1] + 0.03
NOISE = 0.02


def paths(frequencies, delays):
    return np.exp(-1j * np.outer(delays, frequencies))


def interpolated(profile, rows):
    reduced = profile.grid.reduce(rows)
    profile.follow(reduced, NOISE)
    return reduced @ profile.interpolation(0.0).weights


# A lone path between two delays of the grid takes both, and so twice the noise.
@pytest.mark.parametrize(("delays", "loss_db"), [(np.arange(0, 8, 0.3), 1), (np.array([-11.3, 0.2, 1.7, 9.9]), 3.5)])
def test_a_learned_profile_is_nearly_as_good_as_the_true_one(delays, loss_db):
    rng, powers = np.random.default_rng(0), np.exp(-np.arange(len(delays)) / 3)
    profile = DelayProfile(DelayGrid(TONES, np.arange(-32, 32, 0.5)), BETWEEN)
    interpolated(profile, gaussian(rng, 300, 1) * paths(TONES, [20]))  # Another room first, which it must forget.
    gains = gaussian(rng, 300, len(delays)) * np.sqrt(powers)
    seen, wanted = paths(TONES, delays), paths(BETWEEN, delays)
    rows = gains @ seen + np.sqrt(NOISE) * gaussian(rng, 300, len(TONES))
    wiener = np.linalg.solve(
        seen.conj().T * powers @ seen + NOISE * np.eye(len(TONES)), seen.conj().T * powers @ wanted
    )
    error = nmse(interpolated(profile, rows), gains @ wanted)
    assert db(error / nmse(rows @ wiener, gains @ wanted)) < loss_db
    _, noise, bias = profile.interpolation(0.0)
    assert db(np.mean(noise + bias) / powers.sum()) == pytest.approx(db(error), abs=1)


@given(st.integers(0, 1000), st.floats(-3, 3))
def test_a_users_phase_and_delay_are_no_error(seed, slope):
    rng = np.random.default_rng(seed)
    truth, error = gaussian(rng, 2, 21, 8, 2, 3) * np.array([1, 0.01])[:, None, None, None, None]
    turns = np.exp(1j * (np.outer(np.arange(21), [slope, 0, -slope]) + rng.random(3)))[:, None, None]
    assert true_nmse((truth + error) * turns, truth, np.ones(3, bool)) == pytest.approx(
        nmse(truth + error, truth), rel=0.03
    )
