"""The faults of a real room cost little, are reported, and leave the frame's own figures honest."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from risce.model.drops import Drop
from risce.sync import demodulator
from risce.sync.tuning import survey
from room import Room, random_mixture
from signals import receive
from support import db

TOGETHER = {
    "spurs": [(0.37, 0)],
    "image_db": -30,
    "bursts": 1,
    "offsets": (0.012, -0.008, 0.002),
    "clock": 0.001,
    "doppler": 3e-5,
    "phase_noise_deg": 0.3,
}
# Each condition's faults, and the dB that it may cost.
CONDITIONS = {
    "spur": ({"spurs": [(-0.39, 10)]}, 1),
    "spurs": ({"spurs": [(0.41, 25), (-0.3, 0), (0.02, 10)]}, 1),
    "image": ({"image_db": -25}, 1),
    "strong image": ({"image_db": -15}, 1),
    "bursts": ({"bursts": 3}, 2),
    "own offsets": ({"offsets": (-0.023, 0.023, 0.01)}, 1),
    "common offset": ({"offsets": 0.06}, 1),
    "common offset down": ({"offsets": -0.06}, 1),
    "slow clock": ({"clock": 0.005}, 1),
    "fast clock": ({"clock": -0.005}, 1),
    "walker": ({"doppler": -1e-4}, 2),
    "compression": ({"compression": 0.01}, 3),
    "skew": ({"skews": (0, 3, 0, 3)}, 1),
    "large skews": ({"skews": (130, 0, 17, 51)}, 1),
    "together": (TOGETHER, 5),
}
SIZES = {"lab": {}, "one and one": {"antennas": 1, "users": 1}, "256 elements": {"side": 16, "frames": 5}}


@cache
def room_of(size):
    room = Room(**SIZES[size])
    return room, np.median(room.estimate().true)


def holds(room, clean, faults, allowed):
    outcome = room.estimate(**faults)
    assert len(outcome.estimates) == room.frames
    assert len(outcome.true) >= 0.9 * room.frames
    assert np.median(outcome.true) < clean + allowed
    assert np.median(outcome.check) > np.median(outcome.true) - 3
    return outcome


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", CONDITIONS)
def test_each_condition_costs_little(name, size):
    holds(*room_of(size), *CONDITIONS[name])


def test_a_clean_room_needs_no_correction():
    assert not np.any(room_of("lab")[0].estimate().estimates["found"])


@pytest.mark.parametrize(
    ("faults", "name", "value"),
    [
        ({"spurs": [(0.41, 10), (-0.3, 0)]}, "spurs", 2),
        ({"spurs": [(0.41, 10), (-0.3, 0)]}, "spur_power", 10),
        ({"spurs": [(0.1, 10)]}, "spur_frequency", 0.1),
        ({"image_db": -20}, "image", 0.01),
        ({"skews": (5, 0, 2, 0)}, "skew", 5),
        ({"clock": -0.003}, "clock_error", -0.003),
        ({"swapped": True}, "swapped_iq", 1),
    ],
)
def test_what_is_found_is_what_was_there(faults, name, value):
    assert getattr(room_of("lab")[0].estimate(**faults).found, name) == pytest.approx(value, rel=0.1)


@pytest.mark.parametrize("size", ["lab", "one and one"])
@pytest.mark.parametrize("cycles", [0.7, -0.3, 0.12, -0.04, 0.015, 0.002])
@pytest.mark.parametrize("level_db", [10, 28])
def test_a_spur_beside_a_pilot(size, cycles, level_db):
    room, clean = room_of(size)
    spur = room.pilot(0) + 2e-4 + cycles / 32
    holds(room, clean, {"spurs": [(spur, level_db)]}, 2 if abs(cycles) > 0.1 else 5)


def test_a_user_that_an_offset_has_put_on_dc():
    room = Room(users=4)
    faults = {"offsets": -room.pilot(0) + 0.003, "spurs": [(0, 10)]}
    holds(room, np.median(room.estimate().true), faults, 2)


@pytest.mark.parametrize(("size", "allowed"), [("lab", 5), ("256 elements", 5), ("one and one", 14)])
def test_phase_noise_is_fitted_where_the_model_has_room(size, allowed):
    outcome = holds(*room_of(size), {"phase_noise_deg": 1}, allowed)
    assert bool(outcome.found.phase_noise) == (size != "one and one")


@pytest.mark.parametrize("size", SIZES)
def test_a_surface_that_is_not_linear_is_delivered_with_its_true_error(size):
    outcome = holds(*room_of(size), {"coupling": 0.11}, 34)
    assert outcome.estimates["unexplained"].all()


@pytest.mark.parametrize("skews", [(0, 0.3, -0.4, 0), (2.5, 0, 0, 1.25)])
def test_a_skew_of_part_of_a_sample(skews):
    holds(*room_of("lab"), {"skews": skews}, 1.5)


@pytest.mark.parametrize("users", [2, 4, 6, 8])
@pytest.mark.parametrize("faults", [{"image_db": -25}, {"offsets": (0.05, 0.06, 0.045)}, {"offsets": (0.02, -0.005)}])
def test_other_numbers_of_users(users, faults):
    room = Room(users=users, side=4, frames=5)
    holds(room, np.median(room.estimate().true), faults, 3)


@pytest.mark.parametrize("faults", [{"offsets": -0.05}, {"image_db": -18}, {"spurs": [(-0.125, 5)]}])
@pytest.mark.parametrize("users", [2, 3, 4])
def test_a_silent_user_takes_no_other_tone(users, faults):
    outcome = Room(users=users, side=4, frames=3).estimate(silent=[1], **faults)
    assert outcome.estimates["active"].tolist() == [[user != 1 for user in range(users)]] * 3
    assert outcome.true.max() < -30


@pytest.mark.parametrize("direct_db", [-100, 40])
@pytest.mark.parametrize("name", ["spur", "image", "bursts", "own offsets", "slow clock", "walker", "skew"])
def test_with_no_direct_path_or_a_very_strong_one(name, direct_db):
    room = Room(direct_db=direct_db, seed=1, frames=5)
    faults, allowed = CONDITIONS[name]
    holds(room, np.median(room.estimate().true), faults, allowed + 1)


@pytest.mark.parametrize("name", ["spur", "image", "bursts", "common offset", "fast clock", "walker", "skew"])
def test_at_a_low_snr(name):
    room = Room(snr_db=0, seed=2)
    faults, allowed = CONDITIONS[name]
    holds(room, np.median(room.estimate().true), faults, allowed + 1)


@pytest.mark.parametrize("fault", [{"spurs": [(0.105, 15)]}, {"image_db": -20}, {"doppler": 1e-4}, {"offsets": 0.04}])
def test_a_fault_that_comes_and_goes_costs_only_the_frames_that_it_cuts(fault):
    room, clean = room_of("lab")
    samples = room.record()
    during = np.s_[:, 3 * room.link.frame_length : 7 * room.link.frame_length]
    samples[during] = room.record(**fault)[during]
    good = (estimates := receive(samples, room.link))[estimates["good"]]
    errors = [room.error_db(each["cascade"], each["active"]) for each in good]
    assert np.count_nonzero(np.array(errors) < clean + 3) >= room.frames - 2
    assert (errors < db(np.maximum(good["check_nmse"], good["predicted_nmse"])) + 6).all()


def test_a_burst_that_clips_costs_only_its_slots():
    room, clean = room_of("lab")
    samples = room.record(bursts=2, burst_db=45)
    limit = 1.2 * np.abs(room.record().view(np.float32)).max()
    estimates = receive(samples.view(np.float32).clip(-limit, limit).view(np.complex64), room.link)
    assert estimates["good"].sum() >= 9
    assert (
        np.median([room.error_db(each["cascade"], each["active"]) for each in estimates[estimates["good"]]]) < clean + 2
    )


def test_too_many_bursts_are_named():
    drops = room_of("lab")[0].estimate(bursts=30).estimates["drop"]
    assert np.bincount(drops).argmax() == Drop.INTERFERENCE


@settings(max_examples=8)
@given(st.lists(st.integers(0, 30000), max_size=20))
def test_repairs_do_not_depend_on_how_the_samples_are_cut(cuts):
    room = Room(frames=5)
    samples = room.record(**TOGETHER, skews=(0, 50, 0, 0))
    whole, cut = receive(samples, room.link), receive(samples, room.link, cuts=sorted(cuts))
    for name in ("start_sample", "drop", "cascade"):
        np.testing.assert_array_equal(cut[name], whole[name])


@pytest.mark.parametrize("batch", range(4))
def test_no_good_frame_is_far_worse_than_its_own_figures(batch):
    """One user cannot show an antenna's own gain or phase, so such a frame is right only up to those."""
    good = 0
    for seed in range(1000 + 25 * batch, 1000 + 25 * (batch + 1)):
        room, faults = random_mixture(seed)
        outcome = room.estimate(lone_user_gains=True, **faults)
        assert (outcome.true < np.maximum(outcome.check, outcome.predicted) + 6).all(), (seed, faults)
        good += len(outcome.true)
    assert good >= 0.75 * 25 * room.frames


def test_an_overflow_needs_no_new_survey(monkeypatch):
    room, clean = room_of("lab")
    samples, frame, surveys = room.record(**TOGETHER, skews=(0, 3, 0, 0)), room.link.frame_length, []
    samples = np.delete(samples, np.r_[3 * frame : 3 * frame + 123, 7 * frame : 7 * frame + 777], axis=1)
    monkeypatch.setattr(demodulator, "survey", lambda *arguments: surveys.append(1) or survey(*arguments))
    estimates = receive(samples, room.link, gaps=[(3 * frame, 123), (7 * frame - 123, 777)])
    assert sorted(estimates["drop"]) == [Drop.NONE] * 8 + [Drop.LOST_SAMPLES] * 2
    assert max(room.error_db(each["cascade"], each["active"]) for each in estimates[estimates["good"]]) < clean + 6
    assert len(surveys) == 1


@pytest.mark.parametrize("users", [8, 16])
def test_rounding_is_no_image(users):
    assert Room(users=users, side=4, frames=2, snr_db=150).estimate(offsets=0).true.max() < -100


def test_phase_noise_that_a_line_of_sight_hides_is_in_the_figures():
    room, rng = Room(frames=6), np.random.default_rng(0)
    arrival, to_surface, to_users = (np.exp(2j * np.pi * rng.random(shape)) for shape in [(4, 1), 64, 3])
    room.to_bs, room.direct = arrival * to_surface / 8, arrival * to_users * 10 ** (15 / 20)
    outcome = room.estimate(phase_noise_deg=2)
    assert np.median(outcome.check) == pytest.approx(np.median(outcome.true), abs=3)


@pytest.mark.parametrize(("offset", "is_in_doubt"), [(0.06, True), (2e-4, False)])
def test_tones_that_could_be_other_users_are_reported(offset, is_in_doubt):
    assert (
        Room(users=4, side=4, frames=3).estimate(silent=[1, 2, 3], offsets=offset).found.users_in_doubt == is_in_doubt
    )


@pytest.mark.parametrize(("users", "length"), [(14, 16), (6, 8)])
def test_a_crowded_link_with_a_direct_path_is_not_taken_for_a_stuck_one(users, length):
    assert len(Room(users=users, side=4, frames=4, pilot_length=length).estimate().true) == 4
