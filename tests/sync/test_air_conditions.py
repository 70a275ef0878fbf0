"""The receiver under what radios deliver, on signals built apart from the channel emulator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from risce import Link
from signals import LAB, OFFSETS, errors, mean_db, receive, received
from support import aligned_nmse, db, gaussian, nmse

FRAME = LAB.frame_length
FREE_RUNNING = {"start": 1777, "offsets": OFFSETS, "dc_db": 10}


def over_seeds(link=LAB, **conditions):
    signals = [received(link, seed=seed, **conditions) for seed in range(4)]
    estimates = [receive(signal.samples, link) for signal in signals]
    return np.concatenate(estimates), np.concatenate(list(map(errors, estimates, signals)))


def test_a_clean_signal_gives_the_truth_itself():
    signal = received()
    estimates = receive(signal.samples)
    assert estimates["start_sample"].tolist() == list(range(0, 6 * FRAME, FRAME))
    assert mean_db([nmse(cascade, signal.cascade) for cascade in estimates["cascade"]]) < -26


@pytest.mark.parametrize("more", [{}, {"direct_db": 20}, {"drift_deg": 5}, {"settle": 6}])
def test_free_running_users_cost_under_2_db_and_the_quality_figures_hold(more):
    estimates, found = over_seeds(**FREE_RUNNING, **more)
    assert estimates["good"].all()
    assert len(found) == 4 * 5
    assert mean_db(found) < mean_db(over_seeds()[1]) + 2
    assert abs(mean_db(estimates["check_nmse"]) - mean_db(found)) < 2
    assert abs(mean_db(estimates["predicted_nmse"]) - mean_db(found)) < 2
    assert np.abs(estimates["frequency_offset"] - OFFSETS).max() < 2e-5


@settings(max_examples=25)
@given(st.integers(0, FRAME - 1), st.tuples(*[st.floats(-0.005, 0.005)] * 3), st.sampled_from([None, 0, 20]))
def test_the_first_whole_frame_is_found(start, offsets, direct_db):
    signal = received(frames=2, seed=start, start=start, offsets=offsets, direct_db=direct_db, dc_db=5)
    estimates = receive(signal.samples)
    assert abs(estimates["start_sample"][-1] - (FRAME - start)) <= 1
    assert estimates["good"].all()
    assert db(errors(estimates, signal).max()) < -25


@settings(max_examples=15)
@given(st.lists(st.integers(0, 5 * FRAME), max_size=30))
def test_results_do_not_depend_on_how_the_samples_are_cut(cuts):
    samples = np.delete(received(**FREE_RUNNING).samples, np.s_[9000:9100], axis=1)
    whole, cut = receive(samples), receive(samples, cuts=sorted(cuts))
    for name in ("frame", "start_sample", "drop", "cascade"):
        np.testing.assert_array_equal(cut[name], whole[name])


def test_a_user_20_db_down_is_estimated_as_well_as_its_snr_allows():
    signal = received(powers_db=(0, -20, 0), direct_db=20, **FREE_RUNNING)
    weak = [aligned_nmse(cascade[..., 1:2], signal.cascade[..., 1:2]) for cascade in receive(signal.samples)["cascade"]]
    assert len(weak) == 5
    assert mean_db(weak) < -9


def test_a_silent_user_is_named_and_the_others_go_on():
    signal = received(powers_db=(0, -300, 0), **FREE_RUNNING)
    estimates = receive(signal.samples)
    assert estimates["active"].tolist() == [[True, False, True]] * 5
    assert db(errors(estimates, signal).max()) < -25


@pytest.mark.parametrize(
    ("link", "conditions", "limit_db"),
    [
        (LAB.replace({"surface.states": [[0.6, 0], [0.45, 92]]}), FREE_RUNNING, -24),
        (LAB.replace({"training.pilot_length": 128}), FREE_RUNNING, -32),
        (LAB.replace({"training.pilot_length": 3, "training.guard": 1}), {"snr_db": 20}, -26),
        (LAB.replace({"training.pilot_length": 4, "training.guard": 0}), {"snr_db": 20}, -26),
        (LAB.replace({"training.pilot_length": 6}), {"snr_db": 20, "direct_db": 20, **FREE_RUNNING}, -26),
        (LAB.replace({"training.sync_slots": 63}), FREE_RUNNING, -26),
        (Link(antennas=1, users=1), {"offsets": 0.004}, -23),
        (Link(antennas=2, users=8, surface={"rows": 1, "columns": 5}), {"offsets": -0.004}, -25),
        (LAB, {"snr_db": -8, **FREE_RUNNING}, -9),
        (LAB, {"snr_db": 200, **FREE_RUNNING}, -100),
    ],
)
def test_other_links_lock_too(link, conditions, limit_db):
    estimates, found = over_seeds(link, frames=3, **conditions)
    assert len(found) == len(estimates) >= 8
    assert mean_db(found) < limit_db


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_scale_of_the_samples_does_not_matter(scale):
    signal = received(**FREE_RUNNING)
    estimates = receive(signal.samples * np.float32(scale))
    assert estimates["good"].tolist() == [True] * 5
    assert db(errors(estimates, signal).max()) < -26


@pytest.mark.parametrize("more", [{"powers_db": [0] * 9 + [-20] + [0] * 22}, {"direct_db": 20}])
def test_crowded_tones_keep_to_their_own_users(more):
    link = Link(users=32, surface={"rows": 3, "columns": 4})
    signal = received(link, frames=2, snr_db=20, **more)
    estimates = receive(signal.samples, link)
    assert estimates["active"].tolist() == [[True] * 32] * 2
    assert db(aligned_nmse(estimates["cascade"][0][..., 9:10], signal.cascade[..., 9:10])) < -20


def test_a_user_too_faint_to_estimate_counts_as_not_heard():
    signal = received(powers_db=(0, -28, 0), frames=12)
    estimates = receive(signal.samples)
    assert estimates["active"].tolist() == [[True, False, True]] * 12
    assert estimates["good"].all()
    assert not estimates["cascade"][..., 1].any()


@pytest.mark.parametrize("level", [0, 30, 100])
def test_whatever_is_in_the_guard_does_not_matter(level):
    signal = received(direct_db=20, offsets=OFFSETS)
    guard = np.arange(6 * FRAME) % 40 < 8
    signal.samples[:, guard] = level * gaussian(np.random.default_rng(0), 4, guard.sum())
    found = errors(receive(signal.samples), signal)
    assert len(found) == 6
    assert db(found.max()) < -26
