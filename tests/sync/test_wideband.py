"""Untagged wideband recordings with free-running users, against the paths that they were made from."""

from functools import cache

import numpy as np
import pytest

from risce import Link
from risce.beamforming.precoders import precoder, sum_rate
from risce.model.drops import Drop
from risce.model.quality import Findings
from risce.receiver.frame_estimator import FrameEstimator
from risce.reporting.batch import BatchMeter
from risce.sync.frame_sync import FrameSync
from risce.waveform.layout import Slot
from signals import receive
from support import FACTORY, db, gaussian, needs_factory
from wide_room import Factory, WideRoom

# Each condition's faults, and the dB that it may cost.
CONDITIONS = {
    "spur": ({"spurs": [(0.2321, 10)]}, 0.5),
    "spurs and DC": ({"spurs": [(0.4321, 30), (0, 10), (-0.1, 0)]}, 0.5),
    "image": ({"image_db": -25}, 0.5),
    "bursts": ({"bursts": 3}, 1),
    "own offsets": ({"offsets": (0.023, -0.016, 0.004)}, 1),
    "common offset": ({"offsets": -0.006}, 1),
    "large common offset": ({"offsets": -0.06}, 6),
    "sample clocks": ({"ppm": (20, -20, 5)}, 1.5),
    "surface clock": ({"clock": 0.005}, 0.5),
    "surface clock and spur": ({"clock": 0.001, "spurs": [(0.45, 0)]}, 0.5),
    "walker": ({"doppler": 5e-6}, 1.5),
    "phase noise": ({"phase_noise_deg": 1}, 7),
    "compression": ({"compression": 0.01}, 0.5),
    "skew": ({"skews": (0, 0, 3, 3)}, 0.5),
    "swapped": ({"swapped": True}, 0.5),
    "silent user": ({"silent": [1]}, 1.5),
    "filtered": ({"filtered": True}, 0.5),
}


def is_honest(outcome, within=2):
    return all(abs(np.median(figure - outcome.true)) < within for figure in (outcome.check, outcome.predicted))


@cache
def lab():
    room = WideRoom(users=3, snr_db=20, direct_db=15)
    return room, np.median(room.estimate().true)


@pytest.mark.parametrize("method", ["als", "vamp", "lskrf", "auto", "sparse"])
def test_rayleigh_paths_of_50_ns(method):
    room = WideRoom(method=method, seed=len(method), frames=1 if method == "sparse" else 3)
    outcome = room.estimate()
    assert len(outcome.true) == room.frames
    assert outcome.true.max() < -26.5
    assert is_honest(outcome)
    assert outcome.found.delay_spread == pytest.approx(np.sqrt(2), rel=0.15)


@needs_factory
@pytest.mark.parametrize("antennas", [4, 8])
def test_the_factorys_paths(antennas):
    outcome = Factory(FACTORY.parent, antennas, seed=antennas).estimate()
    assert len(outcome.true) == 3 and outcome.true.max() < -28
    assert is_honest(outcome)


def test_the_tracker_follows_short_frames():
    outcome = WideRoom(tracking_patterns=24, frames=8).estimate(short_from=5)
    assert outcome.estimates["short"].tolist() == [False] * 5 + [True] * 3
    assert outcome.estimates["train_short"][4]
    assert outcome.true[4] < -28 and outcome.true[5:].max() < -19
    assert is_honest(outcome)


@pytest.mark.parametrize("name", CONDITIONS)
def test_each_condition_of_a_room(name):
    room, clean = lab()
    faults, allowed = CONDITIONS[name]
    outcome = room.estimate(**faults)
    assert len(outcome.true) == room.frames
    assert np.median(outcome.true) < clean + allowed + 0.3
    assert (outcome.check > outcome.true - 2).all()


@pytest.mark.parametrize(
    "size",
    [
        {"antennas": 1, "users": 1},
        {"tones": 16},
        {"tones": 2, "spread": 0.05, "pilot_length": None},
        {"tones": 8, "spread": 0.3, "pilot_length": None},
        {"tones": 12, "users": 2, "pilot_length": 64, "guard": 8, "spread": 0.3},
        {"tones": 200, "pilot_length": 1024, "side": 4},
        {"spread": 0},
        {"direct_db": -100},
        {"direct_db": 40},
        {"patterns": 48},
    ],
    ids=str,
)
def test_other_links(size):
    outcome = WideRoom(frames=2, **size).estimate()
    assert len(outcome.true) == 2 and outcome.true.max() < -21
    assert is_honest(outcome, 3)


def test_the_direct_path_keeps_its_place_beside_the_surfaces():
    """The whole channel under a pattern is right up to one phase a user and subcarrier, which no precoder needs."""
    room, _ = lab()
    estimate = room.estimate().estimates[-1]
    to_bs, from_users, direct = room.hops(room.link.frequencies_hz / room.link.sample_rate)
    cascade = np.einsum("fkn,fnm->fnkm", to_bs, from_users)
    turns = np.exp(1j * np.angle(np.einsum("fnkm,fnkm->fm", estimate["band_cascade"].conj(), cascade)))
    assert (
        db(np.mean(np.abs(estimate["band_direct"] * turns[:, None] - direct) ** 2) / np.mean(np.abs(direct) ** 2)) < -35
    )


@pytest.mark.parametrize(
    ("size", "name"), [({"spread": 3, "guard": 8}, "beyond_guard"), ({"spread": 7}, "beyond_reach")]
)
def test_long_delays_are_noticed_and_leave_the_figures_honest(size, name):
    outcome = WideRoom(frames=2, **size).estimate()
    assert getattr(outcome.found, name) > 0.002 > getattr(lab()[0].estimate().found, name)
    assert (outcome.true < outcome.predicted + 1).all()


@pytest.mark.parametrize(
    ("size", "faults", "changes", "words"),
    [
        ({"spread": 40, "guard": 200}, {}, {}, "beyond the comb's reach"),
        ({}, {"offsets": (0, 1 / 256, 0, 0)}, {}, "on top of each other"),
        ({}, {}, {"training.tones": 48}, "training.tones"),
        ({}, {}, {"training.guard": 16}, "training.guard"),
        ({}, {"silent": range(4)}, {}, "no user's comb"),
    ],
)
def test_what_cannot_be_estimated_is_named(size, faults, changes, words):
    room = WideRoom(frames=2, **size)
    estimates = receive(room.record(**faults), room.link.replace(changes))
    assert len(estimates) and not estimates["good"].any()
    assert words in estimates["diagnosis"][-1].decode()


@pytest.mark.parametrize("lost", [1, 64, 256, 288, 1000, 2304])
def test_untagged_losses_give_no_wrong_estimate(lost):
    room, clean = lab()
    samples, cut = room.record(), round(1.9 * room.link.frame_length)
    estimates = receive(np.delete(samples, np.s_[cut : cut + lost], axis=1), room.link)
    assert estimates["good"].tolist() == [True, False, True]
    assert max(room.error_db(each) for each in estimates["band_cascade"][::2]) < clean + 1


@pytest.mark.parametrize(
    ("damage", "drop"), [("nan", Drop.NAN), ("clip", Drop.CLIPPING), ("stuck", Drop.STUCK_SURFACE)]
)
def test_damaged_frames_are_dropped_with_their_cause(damage, drop):
    room = WideRoom(users=2, frames=2)
    if damage == "stuck":
        room.to_bs *= 0
    samples = room.record()
    if damage == "nan":
        samples[1, ::5000] = np.nan
    if damage == "clip":
        samples = samples.view(np.float32).clip(-3, 3).view(np.complex64)
    assert set(receive(samples, room.link)["drop"]) == {drop}


def test_the_result_does_not_depend_on_the_cuts_or_the_scale():
    room, _ = lab()
    samples = room.record(spurs=[(0.1, 5)], compression=0.01)
    whole = receive(samples, room.link)["band_cascade"]
    np.testing.assert_array_equal(receive(samples, room.link, cuts=range(999, 140000, 7001))["band_cascade"], whole)
    faint = receive(samples * np.float32(1e-9), room.link)["band_cascade"]
    assert room.error_db(faint[-1]) == pytest.approx(room.error_db(whole[-1]), abs=0.2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("scale", [1e19, 1e22, 1e36])
def test_samples_too_large_to_square_cost_only_their_own_frames(scale):
    room = WideRoom(users=2, side=4, frames=2)
    samples = room.record()
    estimates = receive(np.hstack([samples * np.float32(scale), samples]), room.link)
    assert estimates["drop"][:2].tolist() == [Drop.NAN, Drop.NAN]
    assert estimates["good"][-1]


@pytest.mark.parametrize("seed", range(12))
def test_no_good_frame_is_far_worse_than_its_own_figures(seed):
    rng = np.random.default_rng([seed, 5])
    antennas, users = map(int, rng.choice([1, 2, 4], 2))
    room = WideRoom(antennas, users, 4, seed, rng.uniform(-3, 30), rng.uniform(-10, 25), rng.uniform(0, 3), frames=2)
    faults = {name: value for each, _ in CONDITIONS.values() for name, value in each.items() if rng.random() < 0.25}
    outcome = room.estimate(
        **faults | {"silent": [], "offsets": rng.uniform(-1e-3, 1e-3, 4) + rng.uniform(-0.01, 0.01)}
    )
    assert len(outcome.true)
    assert (outcome.true < np.maximum(outcome.check, outcome.predicted) + 6).all(), faults


def one_tone(spread):
    """Two paths on each hop, `spread` samples apart."""
    link, rng = Link(users=4, surface={"bits": 1}), np.random.default_rng(0)
    turns = np.exp(-2j * np.pi * spread * np.outer(link.tone_bins / 32, [0, 1]))
    to_bs, from_users = gaussian(rng, 2, 4, 64) / 16, gaussian(rng, 2, 64, 4)
    cascade = np.einsum("mp,pkn,mq,qnm->nkm", turns, to_bs, turns, from_users)
    channel = np.tile(np.tensordot(link.reflections(), cascade, 1), (4, 1, 1))
    samples = np.einsum("tkm,mt->kt", channel, link.waveform(len(channel)))
    return receive((samples + 0.1 * gaussian(rng, *samples.shape)).astype(np.complex64), link)


def test_one_tone_links_notice_when_their_tones_differ():
    flat, near, far = (one_tone(spread) for spread in (0, 0.1, 6))
    assert flat["good"].all() and not Findings(*flat["found"].T).tone_spread.any()
    assert near["good"].all() and Findings(*near["found"].T).tone_spread.all()
    assert not far["good"].any() and b"training.tones" in far["diagnosis"][-1]


@pytest.mark.parametrize(("tones", "slots_each"), [(52, 1), (24, 2)])
def test_the_subcarriers_take_the_check_slots_in_turn_for_the_random_rate(tones, slots_each):
    room = WideRoom(users=2, frames=1, snr_db=20, tones=tones)
    link = room.link
    sync, estimator = FrameSync(link), FrameEstimator(link, "als")
    sync.push(list(room.record()))
    estimates = np.zeros(1, estimator.dtype)
    estimator(sync.frames.take(np.empty(1, sync.frames.dtype)), estimates)
    channels, measured = estimates[0]["channels"], estimates[0]["measured"]
    patterns = link.layouts[0].patterns_of(Slot.CHECK)
    seen = measured["check"].reshape(len(patterns), -1, link.antennas, link.users)
    noise = measured["noise_var"] * link.settings.despreading_gain
    rates = []
    for turn, subcarrier in enumerate(np.arange(seen.shape[1]).repeat(slots_each)):
        slot = turn % len(patterns)
        believed = channels["direct"][subcarrier] + np.tensordot(patterns[slot], channels["cascade"][subcarrier], 1)
        rates.append(sum_rate(seen[slot, subcarrier], precoder(believed, "zf"), noise))
    _, zero_forcing, _ = BatchMeter(link, True)(estimates, [None])["random_rate"][0]
    assert zero_forcing == pytest.approx(np.mean(rates), rel=1e-4)
