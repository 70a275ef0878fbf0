"""The faults of a real room, with a surface that is stepped."""

import re

import numpy as np
import pytest

from risce import Link
from risce.sync.retakes import Retaker
from risce.sync.stepping import stepped_demodulator
from support import gaussian
from testbed import mean_db, radio_link, run_link

BASE = {
    "sample_rate": 1e6,
    "training.pilot_length": 32,
    "training.guard": 8,
    "antennas": 4,
    "users": 3,
    "simulation.direct_db": 15,
    "simulation.snr_db": 20,
}


def sweeps(faults, changes=None, count=3):
    flowgraph, lines = run_link(radio_link("simulated", BASE | {"faults": faults} | (changes or {})), count)
    return flowgraph.reporter.summary(), lines


@pytest.fixture(scope="module")
def clean():
    return mean_db(sweeps({})[1], "nmse_db")


@pytest.mark.parametrize(
    ("faults", "allowed", "words"),
    [
        ({"spur_db": 10}, 2, "a spur of 10 dB"),
        ({"spur_db": 10, "spur_hz": 115e3}, 3, "at 115.0 kHz"),
        ({"image_db": -25}, 2, "image of -25 dB"),
        ({"swap_iq": True}, 2, "swapped"),
        ({"frequency_offsets": [23e3, -16e3, 4e3]}, 2, ""),
        ({"frequency_offsets": [-60.3e3, -59.8e3, -60.1e3]}, 2, ""),
        ({"compression": 0.01}, 3, "compression"),
        ({"antenna_skew": [0, 0, 3, 3]}, 2, r"skew of (2\.9\d|3|3\.0\d) samples"),
        ({"walker_hz": 0.5}, 20, "motion"),
    ],
)
def test_each_condition_costs_little(clean, faults, allowed, words):
    summary, lines = sweeps(faults)
    assert all(line["good"] for line in lines)
    assert mean_db(lines, "nmse_db") < clean + allowed
    assert re.search(words, "; ".join(summary["corrections"]))


def test_spoilt_slots_are_taken_again_even_with_one_antenna_and_one_user():
    one = {"antennas": 1, "users": 1}
    _, lines = sweeps({"bursts": 2, "burst_db": 20}, one, 6)
    assert [(line["good"], line["slots_left_out"]) for line in lines] == [(True, 0)] * 6
    assert mean_db(lines, "nmse_db") < mean_db(sweeps({}, one, 6)[1], "nmse_db") + 3


def test_a_retake_outlasts_a_long_burst_and_a_clean_slot_takes_one_window():
    link, rng = Link(), np.random.default_rng(0)
    samples = 30 * gaussian(rng, 4, 2) @ link.waveform(20000) + gaussian(rng, 4, 20000)
    samples[:, 5000:7000] += 10 * gaussian(rng, 4, 1) * gaussian(rng, 2000)

    def capture(window, earliest):
        window[:] = samples[:, earliest : earliest + 32]
        return earliest

    retaker, window = Retaker(stepped_demodulator(link), capture), np.empty((4, 32), np.complex64)
    retaker.take(window, 0)
    assert retaker.take(window, 3000) == 3000
    assert 7000 <= retaker.take(window, 4990) < 10000
