"""A damaged frame is dropped with its cause, and never passed as good."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from risce.model.drops import Drop
from risce.sync.clock import SampleClock
from signals import LAB, OFFSETS, errors, receive, received
from support import db, gaussian

FRAME = LAB.frame_length
SIGNAL = received(offsets=OFFSETS, dc_db=10)


def outcomes(samples, link=LAB, **options):
    estimates = receive(samples, link, **options)
    assert db(errors(estimates, SIGNAL).max(initial=1e-9)) < -24
    return [Drop(drop).name if drop else "ok" for drop in np.repeat(estimates["drop"], estimates["count"])]


# 160 samples are whole slots and whole pilot periods; 1120 are whole runs between references as well.
@settings(max_examples=120)
@example(5888, 4204)
@given(st.integers(FRAME, 2 * FRAME - 1), st.sampled_from([1, 2, 8, 32, 40, 160, 1120]) | st.integers(1, 2 * FRAME))
def test_untagged_lost_samples_cost_only_the_frames_they_touch(position, lost):
    whole = sum((frame + 1) * FRAME <= position or frame * FRAME >= position + lost for frame in range(6))
    assert outcomes(np.delete(SIGNAL.samples, np.s_[position : position + lost], axis=1)).count("ok") >= whole


@pytest.mark.parametrize("lost", [1, 160, 1120, 2345])
def test_a_loss_in_the_training_is_counted_as_one(lost):
    samples = np.delete(SIGNAL.samples, np.s_[FRAME + 2000 : FRAME + 2000 + lost], axis=1)
    assert outcomes(samples) == ["ok", "LOST_SAMPLES", *["ok"] * 4]


def test_a_tagged_gap_counts_the_frames_that_it_swallowed():
    samples = np.delete(SIGNAL.samples, np.s_[FRAME + 3000 : 3 * FRAME + 3500], axis=1)
    assert outcomes(samples, gaps=[(FRAME + 3000, 2 * FRAME + 500)]) == ["ok", *["LOST_SAMPLES"] * 3, "ok", "ok"]


@pytest.mark.parametrize(
    ("where", "value", "cause"),
    [
        (np.s_[1, FRAME + 2000], np.nan, "NAN"),
        (np.s_[1, FRAME + 2020], np.nan, "NAN"),
        (np.s_[:, FRAME + 20 : FRAME + 30], np.inf, "NAN"),
        (np.s_[:, FRAME + 2000 : FRAME + 2200], 0, "LOST_SAMPLES"),
    ],
)
def test_bad_values_drop_one_frame(where, value, cause):
    samples = SIGNAL.samples.copy()
    samples[where] = value
    assert outcomes(samples) == ["ok", cause, *["ok"] * 4]


@pytest.mark.parametrize("kept", [0.99, 0.7])
def test_clipping_is_dropped(kept):
    samples = SIGNAL.samples.copy()
    parts = samples.view(np.float32)[:, 2 * FRAME : 6 * FRAME]
    limit = np.quantile(np.abs(parts), kept)
    parts.clip(-limit, limit, out=parts)
    assert outcomes(samples) == ["ok", "CLIPPING", "CLIPPING", "ok", "ok", "ok"]


@pytest.mark.parametrize("steps", [3, 3000])
def test_quantisation_is_not_clipping(steps):
    rounded = np.round(SIGNAL.samples.view(np.float32) * (steps / np.abs(SIGNAL.samples).std()))
    assert outcomes(rounded.view(np.complex64)) == ["ok"] * 6


def test_a_surface_that_sticks_and_recovers():
    rng, samples = np.random.default_rng(1), received().samples
    stuck = np.s_[:, FRAME + 2500 : 4 * FRAME]
    samples[stuck] = (8 * gaussian(rng, 4, 3) @ LAB.waveform(6 * FRAME) + 2.5 * gaussian(rng, 4, 6 * FRAME))[stuck]
    assert outcomes(samples) == ["ok", *["STUCK_SURFACE"] * 3, "ok", "ok"]


@pytest.mark.parametrize("level", [0, 1])
def test_noise_alone_is_no_signal(level):
    noise = level * gaussian(np.random.default_rng(2), 4, 8 * FRAME).astype(np.complex64)
    assert outcomes(noise) == ["NO_SIGNAL"] * 7


@pytest.mark.parametrize(
    "change",
    [
        {"users": 2},
        {"training.guard": 4},
        {"training.pilot_length": 16},
        {"training.seed": 1},
        {"training.schedule": "random", "training.patterns": 68},
        {"training.direct_path": False, "surface.states": [[1, 0], [1, 90]]},
        {"training.reference_every": 5},
        {"surface.rows": 7},
        {"surface.bits": 2},
    ],
)
def test_another_links_recording_gives_no_estimate(change):
    found = outcomes(SIGNAL.samples, LAB.replace(change))
    assert found
    assert set(found) <= {"MISMATCH", "NO_SYNC"}


def test_a_gap_that_was_told_is_not_counted_again_at_the_next_time_stamp():
    clock = SampleClock(1000)
    assert clock.follow(800, {0: (5, 0.0), 700: (6, 0.0)}, {100: 300}) == {100: 300}
    assert clock.follow(100, {0: (6, 0.15)}, {0: 0}) == {0: 50}
    assert clock.follow(200, {100: (99, 0.0)}, {0: 0}) == {0: 0}


@pytest.mark.parametrize("slot", [45, 70, 95])
def test_a_weak_user_that_stops_in_mid_frame_is_not_passed_as_heard(slot):
    strong, weak = (
        received(snr_db=snr_db, powers_db=powers) for snr_db, powers in ((10, (0, 0, -300)), (300, (-300, -300, -20)))
    )
    weak.samples[:, FRAME + 40 * slot :] = 0
    estimates = receive(strong.samples + weak.samples)
    assert (estimates["good"] & estimates["active"][:, 2]).tolist() == [True] + [False] * 5
    assert estimates["good"][2:].all()


@pytest.mark.parametrize(("first", "slots", "cause"), [(47, 2, "MISMATCH"), (50, 5, "STUCK_SURFACE")])
def test_a_surface_that_misses_a_few_steps(first, slots, cause):
    samples, start = received().samples, FRAME + 40 * first
    channel = samples[:, start - 32 : start] @ LAB.waveform(start)[:, -32:].conj().T / 32
    stuck = channel @ LAB.waveform(start + 40 * slots)[:, start:]
    samples[:, start : start + 40 * slots] = stuck + 2.5 * gaussian(np.random.default_rng(3), *stuck.shape)
    assert outcomes(samples) == ["ok", cause, *["ok"] * 4]


def test_a_frame_that_a_loss_has_cut_short_is_counted_once():
    """What is left of the next frame's sync then lies a few slots after this one's."""
    samples = np.delete(SIGNAL.samples, np.s_[FRAME + 871 : FRAME + 871 + 4768], axis=1)
    found = outcomes(samples)
    assert found.count("ok") == 4 and len(found) <= 6


def test_wrong_phases_that_no_reference_shows_are_not_taken_for_phase_noise():
    samples = SIGNAL.samples.copy()
    samples[:, FRAME + 40 * 47 : FRAME + 40 * 50] *= -1
    assert outcomes(samples) == ["ok", "MISMATCH", *["ok"] * 4]
