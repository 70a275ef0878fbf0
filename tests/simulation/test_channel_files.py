"""Channel files with paths or frequencies."""

import numpy as np
import pytest

from risce import RisceError
from risce.simulation.delay_extent import delay_extent
from risce.simulation.propagator import Propagator
from simulation.multipath_tools import TRUE_DB, expected, heard, measured, model_of, response, some_paths, with_file
from support import db, nmse


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_file_gives_each_hop_and_each_user_its_delays(tmp_path, suffix):
    arrays = some_paths()
    common = np.array([0, 30e-9, 110e-9, 400e-9])
    own = np.random.default_rng(0).uniform(0, 300e-9, (4, 3))
    link = with_file(tmp_path, suffix, **arrays, delays=common, users_to_ris_delays=own)
    air = Propagator(link)
    frequencies = link.frequencies_hz
    np.testing.assert_allclose(air.truth.ris_to_bs, response(arrays["ris_to_bs"], common, frequencies))
    np.testing.assert_allclose(air.truth.users_to_ris, response(arrays["users_to_ris"], own, frequencies)[..., [2, 0]])
    np.testing.assert_allclose(air.truth.direct, response(arrays["direct"], common, frequencies)[..., [2, 0]])
    assert db(nmse(measured(link, heard(link, air=air)), expected(link, air.model))) < TRUE_DB
    assert delay_extent(link).longest == pytest.approx(400e-9 + own[:, [2, 0]].max())


@pytest.mark.parametrize("frequencies", [np.linspace(-9.1e6, 9.1e6, 57), np.linspace(50e6, -50e6, 1601)])
def test_a_file_of_frequencies_holds_between_them(tmp_path, frequencies):
    arrays = some_paths()
    delays = np.array([0, 33e-9, 110e-9, 407e-9])
    tables = {name: response(gains, delays, frequencies) for name, gains in arrays.items()}
    link = with_file(tmp_path, **tables, frequencies_hz=frequencies)
    air = Propagator(link)
    assert db(nmse(air.truth.ris_to_bs, response(arrays["ris_to_bs"], delays, link.frequencies_hz))) < -50
    assert db(nmse(measured(link, heard(link, air=air)), expected(link, air.model))) < -50
    assert delay_extent(link).longest == pytest.approx(814e-9, rel=0.05)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"delays": np.zeros(3)}, r"4 paths; give ris_to_bs_delays of shape \(4,\)"),
        ({"direct_delays": np.zeros((4, 2))}, r"\(4,\) or \(4, 3\)"),
        ({"delays": [0, 10, 20, 30]}, "in seconds"),
        ({"delays": [0, np.nan, 0, 0]}, "finite"),
        ({"frequencies_hz": 2.4e9 + np.linspace(-1e7, 1e7, 4)}, "offsets from the carrier"),
        ({"frequencies_hz": np.linspace(-1e6, 1e6, 4)}, "the pilots need"),
        ({"frequencies_hz": [-1e7, 0, 1e7]}, "4 different frequencies"),
        ({"frequencies_hz": np.zeros(4), "delays": np.zeros(4)}, "both"),
        ({"ris_to_bs": np.ones((2, 6, 4))}, "first axis"),
        ({"direct": np.ones((4, 2, 2))}, r"shape \(4, 2, 3\)"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, arrays, words):
    with pytest.raises(RisceError, match=words):
        model_of(with_file(tmp_path, **some_paths() | arrays))
