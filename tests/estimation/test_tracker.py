from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import risce
from support import FACTORY, db, dft, gaussian, needs_factory, nmse, observe


class Result(NamedTuple):
    error: float
    predicted: float
    reliable: bool
    was_full: bool
    needs_full: bool


class Scene:
    """A link whose tracker gets one frame after another."""

    def __init__(self, seed, antennas=8, users=4, elements=64, patterns=16, *, short="bits", direct_path=False):
        self.rng = rng = np.random.default_rng(seed)
        self.first, self.second = gaussian(rng, antennas, elements), gaussian(rng, elements, users)
        self.tracker = risce.Tracker(antennas=antennas, users=users, elements=elements, direct_path=direct_path)
        self.full = dft(elements + direct_path, elements + direct_path)[:, int(direct_path) :]
        self.short = self.full[:patterns] if short == "dft" else rng.choice([1.0, -1.0], (patterns, elements))
        self.fresh, self.direct_path = short == "fresh", direct_path
        self.snr_db, self.drift, self.movement, self.heard = 20, 0.0, 1.0, np.ones(users)
        self.requests = [True, True]

    def mixed(self, hop, share):
        return np.sqrt(1 - share) * hop + np.sqrt(share) * gaussian(self.rng, *hop.shape) if share else hop

    def frame(self, full, tell_noise=False):
        rng = self.rng
        self.first, self.second = self.mixed(self.first, self.drift), self.mixed(self.second, self.movement)
        if self.fresh:
            self.short = np.exp(2j * np.pi * rng.random(self.short.shape))
        users = self.second * self.heard * np.exp(2j * np.pi * rng.random(len(self.heard)))
        direct = 300 * gaussian(rng, len(self.first), len(self.heard)) * self.direct_path
        seen = observe(rng, self.first, users, self.full if full else self.short, self.snr_db, direct)
        noise_var = seen.noise_var if tell_noise else None
        self.estimate = estimate = self.tracker.update(seen.z * self.heard, seen.phi, noise_var=noise_var)
        self.direct = direct
        self.requests.append(self.tracker.needs_full_training)
        error = nmse(estimate.cascade, seen.cascade)
        return Result(error, estimate.predicted_nmse, estimate.reliable, full, self.requests[-1])

    def run(self, frames, full=None, **options):
        """With `full` left out, obey the tracker two frames late."""
        results = [self.frame(self.requests[-2] if full is None else full, **options) for _ in range(frames)]
        return Result(*map(np.array, zip(*results, strict=True)))


def assert_honest(results):
    assert np.abs(db(results.predicted / results.error)).max() < 3


@pytest.mark.parametrize("short", ["bits", "dft", "fresh"])
def test_holds_19_db_with_a_quarter_of_the_patterns(short):
    scene = Scene(1, short=short)
    learning, tracking = scene.run(8, full=True), scene.run(40, full=False)
    assert learning.needs_full[0] and not learning.needs_full[-1]
    assert db(tracking.error.mean()) < -19
    assert tracking.reliable.all() and not tracking.needs_full.any()
    assert scene.estimate.method == "tracker"
    assert_honest(learning)
    assert_honest(tracking)


def test_copes_with_a_strong_direct_path_and_users_who_fall_silent():
    scene = Scene(2, direct_path=True)
    scene.heard[1] = 0
    scene.run(8, full=True)
    scene.heard[:] = 1, 1, 0, 1
    results = scene.run(20, full=False, tell_noise=True)
    assert db(results.error.mean()) < -18.3
    assert results.reliable.all() and not scene.estimate.users_to_ris[:, 2].any()
    assert nmse(scene.estimate.direct, scene.direct * scene.heard) < 1e-4
    assert_honest(results)


@pytest.mark.parametrize("short", ["bits", "dft", "fresh"])
def test_follows_slow_drift_from_short_frames_alone(short):
    scene = Scene(3, short=short)
    scene.drift = 5e-4
    scene.run(8, full=True)
    learnt = scene.first
    results = scene.run(200, full=False)
    assert db(nmse(learnt, scene.first)) > -11
    assert db(results.error[-40:].mean()) < -16
    assert not results.needs_full.any()
    assert_honest(results)


def test_asks_for_full_frames_when_drift_hides_behind_still_users():
    scene = Scene(4)
    scene.drift, scene.movement = 3e-4, 0.0
    results = scene.run(250)
    assert results.was_full[20:].any() and results.was_full.mean() < 0.25
    assert db(results.error.max()) < -12
    assert_honest(results)


def test_stays_with_short_frames_while_nothing_moves():
    scene = Scene(5, direct_path=True)
    scene.movement, scene.snr_db = 0.0, 35
    results = scene.run(300)
    assert not results.was_full[10:].any()
    assert_honest(results)


@pytest.mark.parametrize("snr_db", [12, 20, 40])
@pytest.mark.parametrize("share", [1.0, 0.2])
def test_notices_a_sudden_change_at_once_and_recovers(snr_db, share):
    scene = Scene(6)
    scene.snr_db = snr_db
    before = scene.run(20)
    scene.first = scene.mixed(scene.first, share)
    after = scene.run(20)
    assert not before.was_full[-1] and after.needs_full[0]
    assert not after.reliable[:2].any() and after.reliable[2:].all()
    assert not after.was_full[-8:].any()
    assert db(after.error[-8:].mean() / before.error[-8:].mean()) < 1.5


def test_stays_unreliable_after_a_change_until_a_full_frame_comes():
    scene = Scene(7)
    scene.run(12)
    scene.first = scene.mixed(scene.first, 0.5)
    results = scene.run(30, full=False)
    assert results.needs_full.all() and not results.reliable.any()


def test_notices_a_change_during_full_frames():
    scene = Scene(8)
    scene.run(8, full=True)
    scene.first = scene.mixed(scene.first, 1.0)
    results = scene.run(2, full=True)
    assert results.needs_full.all() and db(results.error.max()) < -23


def test_a_step_in_the_noise_that_it_is_told_of_is_no_change():
    scene = Scene(9)
    scene.snr_db = 30
    scene.run(12, tell_noise=True)
    scene.snr_db = 15
    results = scene.run(10, tell_noise=True)
    assert results.reliable.all() and not results.needs_full.any()
    assert_honest(results)


def test_an_understated_noise_var_does_not_make_it_overconfident():
    rng, tracker = np.random.default_rng(10), risce.Tracker(8, 4, 64)
    first, short = gaussian(rng, 8, 64), rng.choice([1.0, -1.0], (16, 64))
    for phi in [dft(64, 64)] * 8 + [short] * 4:
        seen = observe(rng, first, gaussian(rng, 64, 4), phi, 20)
        estimate = tracker.update(seen.z, phi, noise_var=seen.noise_var / 100)
        assert abs(db(estimate.predicted_nmse / nmse(estimate.cascade, seen.cascade))) < 3
    assert not tracker.needs_full_training


def assert_tries_short_frames_only_once(results):
    assert np.count_nonzero(~results.was_full) == 2
    np.testing.assert_array_equal(results.reliable, results.was_full)


def test_a_rank_one_hop_keeps_full_training():
    scene = Scene(11)
    scene.first = np.outer(scene.first[:, 0], np.exp(2j * np.arange(64)))
    results = scene.run(60)
    assert_tries_short_frames_only_once(results)
    assert_honest(results)


def test_frames_too_short_to_reveal_a_change_keep_full_training():
    scene = Scene(12, antennas=4)
    scene.snr_db = 50
    assert_tries_short_frames_only_once(scene.run(40))


@needs_factory
def test_tracks_ray_traced_channels_from_half_the_patterns():
    arrays, scene = np.load(FACTORY), Scene(13, patterns=32)
    scene.first, scene.movement, scene.snr_db = arrays["ris_to_bs"], 0.0, 35
    for frame in range(25):
        scene.second = arrays["users_to_ris"][:, scene.rng.choice(280, 4)]
        results = scene.run(1, full=frame < 8)
        assert db(results.error) < -20
        assert_honest(results)


def test_learns_from_full_frames_with_fewer_patterns_than_elements():
    scene = Scene(14)
    scene.full = scene.rng.choice([1.0, -1.0], (40, 64))
    results = scene.run(25)
    assert not results.was_full[10:].any() and db(results.error[10:].mean()) < -18.5


def test_recovers_from_frames_of_nothing_and_of_noise():
    scene = Scene(15)
    assert not scene.frame(full=False).reliable
    for phi in (scene.full, scene.short):
        for level in (0, 1, 100):
            assert not scene.tracker.update(level * gaussian(scene.rng, len(phi), 8, 4), phi).reliable
            results = scene.run(25)
            assert (results.error[results.reliable] < 0.03).all() and results.reliable[-10:].all()
    assert not results.was_full[-1]


@given(st.integers(1, 6), st.integers(1, 4), st.integers(1, 16), st.integers(2, 12), st.booleans(), st.integers(-18, 6))
def test_never_calls_a_wrong_estimate_reliable(antennas, users, elements, patterns, direct_path, exponent):
    scene = Scene(elements, antennas, users, elements, patterns, short="fresh", direct_path=direct_path)
    scene.snr_db = 30
    for _ in range(2):
        scene.first = gaussian(scene.rng, antennas, elements) * 10.0**exponent
        scene.direct_path = direct_path * 10.0**exponent
        results = scene.run(12, tell_noise=exponent % 2)
        assert np.isfinite(results.error).all() and np.isfinite(results.predicted).all()
        assert (results.error[results.reliable] < 0.5).all()


def test_keeps_its_own_copies_and_only_a_few_schedules():
    scene = Scene(16, short="fresh")
    scene.run(8, full=True)
    scene.estimate.ris_to_bs[:] = 0
    assert scene.run(10, full=False).reliable.all()
    assert len(scene.tracker._schedules) <= 4


def test_bad_input_gets_a_clear_error():
    tracker, phi = risce.Tracker(antennas=2, users=2, elements=4), dft(4, 4)
    for z, patterns, words in [
        (np.ones((3, 2, 2)), phi, "must have shape"),
        (np.ones((4, 2, 2)), dft(4, 5), "one column for each"),
        (np.full((4, 2, 2), np.nan), phi, "NaN"),
        (np.full((4, 2, 2), 1e200), phi, "too large"),
        (np.ones((4, 2, 2)), 0 * phi, "all zeros"),
    ]:
        with pytest.raises(risce.RisceError, match=words):
            tracker.update(z, patterns)
    with pytest.raises(risce.RisceError, match="elements must be a whole number"):
        risce.Tracker(antennas=2, users=2, elements=0)
    with pytest.raises(AttributeError):
        tracker.needs_full_training = False
