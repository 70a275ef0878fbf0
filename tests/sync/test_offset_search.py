"""The search for a user's frequency offset, among the aliases that far-apart references have."""

import numpy as np
import pytest

from risce.sync.oscillators import find_offset
from support import gaussian


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("jitter", [0, 1500])
def test_the_true_peak_wins_wherever_the_grid_falls(antennas, jitter):
    rng = np.random.default_rng(0)
    interval, deviation, noise = 40_000, 3e-5, 1e-6
    for _ in range(500):
        times = interval * np.arange(4.0) + jitter * rng.normal(size=4)
        offset = rng.uniform(-0.01, 0.01)
        channel = np.exp(2j * np.pi * rng.random(antennas))
        values = np.outer(np.exp(1j * offset * times), channel) + np.sqrt(noise) * gaussian(rng, 4, antennas)
        guess = offset + rng.uniform(-2, 2) * deviation
        found = find_offset(values, times, np.zeros(4, np.int64), noise, guess, deviation**-2, 0.03)
        assert abs(found - offset) * interval < 0.01
