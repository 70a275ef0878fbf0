"""Finding the delay in made-up streams."""

import numpy as np
import pytest

from risce.radios.arrivals import Arrivals
from risce.radios.delay import DWELL_SECONDS, LONGEST_DELAY_SECONDS, Trace, switching_delay

RATE = 32e3


def measured(delay, seed=0, snr_db=10, surface_db=0, jitter=0.0, apply=0.01, wifi=False, walker=False, real=False):
    rng = np.random.default_rng(seed)
    acknowledged = np.cumsum(np.add(DWELL_SECONDS, apply))
    times = np.arange((acknowledged[-1] + LONGEST_DELAY_SECONDS + max(DWELL_SECONDS)) * RATE) / RATE
    paths = 10 ** (surface_db / 20) * rng.standard_normal((6, 2)) @ [1, 1j] / np.sqrt(2)
    levels = 1 + np.stack([paths, -paths], axis=1).ravel()[1:]
    switches = acknowledged + delay - jitter * rng.random(len(acknowledged))
    channel = levels[np.searchsorted(switches, times)]
    if walker:
        channel = channel + 0.2 * np.exp(2j * np.pi * 2 * times)
    phase = 2 * np.pi * 5130 * times + np.cumsum(0.01 * rng.standard_normal(len(times)))
    noise = 10 ** (-snr_db / 20) * rng.standard_normal((len(times), 2)) @ [1, 1j] / np.sqrt(2)
    if wifi:
        noise = noise * np.where(times % 0.1024 < 0.001, 100, 1)
    samples = channel * np.exp(1j * phase) + noise
    samples = np.abs(samples) ** 2 if real else samples
    trace = Trace(RATE, 32, 0)
    for start in range(0, len(samples), 1000):
        trace.offer([samples[start : start + 1000]], start)
    return switching_delay(trace, np.round(acknowledged * RATE).astype(int), round(apply * RATE))


@pytest.mark.parametrize("delay", [0, 0.004, 0.1, 0.37, 0.95])
@pytest.mark.parametrize(
    "room",
    [{}, {"snr_db": 0}, {"surface_db": -15}, {"jitter": 0.008}, {"wifi": True}, {"walker": True}, {"real": True}],
)
def test_the_delay_is_covered_and_little_more(delay, room):
    assert delay <= measured(delay, **room) < 1.1 * delay + 0.025


def test_a_pattern_may_latch_long_before_its_acknowledgement():
    assert 0 < measured(-0.2, apply=0.25) < 0.01


@pytest.mark.parametrize("room", [{}, {"wifi": True}, {"walker": True}, {"snr_db": 300}])
def test_a_surface_that_changes_nothing_gives_no_delay(room):
    assert all(measured(0.05, seed, surface_db=-300, **room) is None for seed in range(5))


def test_a_delay_beyond_the_search_is_not_taken_for_a_shorter_one():
    for seed, delay in enumerate(np.arange(1.0, 1.8, 0.02)):
        found = measured(delay, seed)
        assert found is None or found >= delay


def test_samples_in_buffers_count_and_lost_ones_are_noticed():
    arrivals = Arrivals(1000)
    for transfer in range(1, 20):
        arrivals.note(128 * transfer, 0.128 * transfer)
    assert arrivals.newest(128 * 19, 2.532) == 2532
    assert not arrivals.is_behind()
    for transfer in range(20, 40):
        arrivals.note(128 * transfer - 50, 0.128 * transfer)
    assert arrivals.is_behind()
    arrivals.forget_losses()
    assert not arrivals.is_behind()
