"""`risce.fit_power` and `risce.PowerTuner`, against channels that only the test knows."""

import numpy as np
import pytest

import risce
from support import ROOT, db, gaussian

CHAMBER = ROOT.parent / "shared/data/nec-chamber/readings.npz"


class Surface:
    """Two Rayleigh hops, or a few plane waves. The path through the surface has power 1, and the meter reads in dBm."""

    def __init__(self, seed, side=8, direct=1, floor=0, paths=False):
        self.rng, self.direct, self.floor = np.random.default_rng(seed), direct, floor
        cascade = gaussian(self.rng, side**2) * gaussian(self.rng, side**2)
        if paths:
            waves = np.exp(1j * self.rng.uniform(-3, 3, (4, 2)) @ np.indices((side, side)).reshape(2, -1))
            cascade = 0.5 ** np.arange(4) * np.exp(7j * self.rng.random(4)) @ waves
        self.cascade = cascade / np.linalg.norm(cascade)

    def power_db(self, phi):
        return db(np.abs(self.direct + phi @ self.cascade) ** 2 + self.floor) - 60

    def read(self, phi):
        return self.power_db(phi) + 0.2 * self.rng.normal(size=np.shape(phi)[:-1])

    def patterns(self, count):
        return self.rng.choice([-1, 1], (count, len(self.cascade)))

    def shortfall_db(self, pattern, bits=1):
        """The best pattern puts every element as near as it can to one common phase."""
        states = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
        turns = np.exp(1j * np.linspace(0, 2 * np.pi, 360))
        candidates = states[(turns[:, None, None] * self.cascade[:, None] * states).real.argmax(axis=2)]
        return self.power_db(candidates).max() - self.power_db(pattern)

    def tuned(self, readings, **options):
        tuner = risce.PowerTuner(len(self.cascade), **options)
        for _ in range(readings):
            tuner.tell(self.read(tuner.ask()))
        return tuner


@pytest.mark.parametrize(
    ("direct", "floor", "outliers", "drift_db"),
    [(1, 0, 0, 0), (0, 0, 0, 0), (1, 0.3, 0, 0), (1, 0, 0.05, 0), (1, 0, 0, 3), (8, 0, 0.03, 1), (0, 0.1, 0.03, 2)],
)
def test_a_floor_outliers_and_drift_are_found_and_do_no_harm(direct, floor, outliers, drift_db):
    surface = Surface(3, direct=direct, floor=floor)
    phi, unseen = surface.patterns(450), surface.patterns(500)
    is_wild = surface.rng.random(450) < outliers
    readings = surface.read(phi) + drift_db * np.linspace(-0.5, 0.5, 450) + is_wild * surface.rng.choice([-15, 15], 450)
    model = risce.fit_power(readings, phi)
    assert model.reliable and surface.shortfall_db(model.best_pattern()) < 0.2
    assert np.median(np.abs(model.predict_db(unseen) - surface.power_db(unseen))) < 0.15
    assert 0.15 < model.check_error_db < 0.8
    assert np.count_nonzero(model.outliers != is_wild) <= 3
    assert np.ptp(model.drift_db) == pytest.approx(drift_db, abs=0.4)
    assert model.floor_db == pytest.approx(db(floor) - 60, abs=0.5) if floor else direct > 1 or model.floor_db is None


def test_too_few_patterns_give_the_best_measured_one():
    surface = Surface(0, side=16)
    phi = surface.patterns(27)
    readings = surface.read(phi)
    model = risce.fit_power(readings, phi, (16, 16))
    assert not model.reliable and "1280 readings" in model.advice
    np.testing.assert_array_equal(model.best_pattern(), phi[readings.argmax()])
    np.testing.assert_array_equal(model.best_pattern(seek="null"), phi[readings.argmin()])


def test_readings_that_do_not_belong_to_their_patterns_are_flagged():
    surface = Surface(0, side=4)
    phi = surface.patterns(200)
    assert "belongs to its pattern" in risce.fit_power(np.roll(surface.read(phi), 1), phi).advice


@pytest.mark.skipif(not CHAMBER.exists(), reason="the chamber's measurements are not here")
def test_the_measured_chamber():
    data, errors = np.load(CHAMBER), []
    azimuth, elevation = np.sin(np.radians(data["beams_deg"].astype(float))).T
    rows, columns = np.indices((10, 10)).reshape(2, -1)
    phi = np.exp(1j * np.pi * (np.outer(azimuth, columns) + np.outer(elevation, rows)))
    for receiver in (20, 40):
        readings = data["power_dbm"][:, receiver]
        unseen, seen = np.split(np.random.default_rng(receiver + 1).permutation(len(phi)), [len(phi) // 5])
        model = risce.fit_power(readings[seen], phi[seen], (10, 10))
        errors.append(np.sqrt(np.mean((model.predict_db(phi[unseen]) - readings[unseen]) ** 2)))
        assert model.reliable and model.check_error_db == pytest.approx(errors[-1], rel=1 / 3)
        assert readings[model.predict_db(phi).argmax()] > readings.max() - 1
    assert np.mean(errors) < 0.85


@pytest.mark.parametrize(
    ("readings", "words"), [([1, np.nan], r"power_db\[1\]"), ([1j, 2], "real numbers"), ([1, 2, 3], "3 readings")]
)
def test_bad_readings_are_refused(readings, words):
    with pytest.raises(risce.RisceError, match=words):
        risce.fit_power(readings, np.eye(2))


@pytest.mark.parametrize(
    ("options", "bits", "readings", "limit_db"),
    [({}, 1, 64, 1.7), ({}, 1, 128, 0.6), ({"direct": 0}, 1, 128, 2), ({"paths": True}, 1, 32, 2.5), ({}, 3, 128, 1)],
    ids=str,
)
def test_the_tuner_comes_near_the_optimum(options, bits, readings, limit_db):
    surfaces = [Surface(seed, **options) for seed in range(9)]
    tuners = [surface.tuned(readings, bits=bits) for surface in surfaces]
    assert (
        np.median([each.shortfall_db(tuner.best, bits) for each, tuner in zip(surfaces, tuners, strict=True)])
        < limit_db
    )
    assert (
        np.median(
            [abs(each.power_db(tuner.best) - tuner.best_db) for each, tuner in zip(surfaces, tuners, strict=True)]
        )
        < 1
    )


def test_the_tuner_finds_a_null():
    surfaces = [Surface(seed, direct=2) for seed in range(5)]
    assert np.median([each.power_db(each.tuned(128, seek="null").best) for each in surfaces]) < -60 - 25


def test_a_tuner_that_is_told_old_readings_catches_up():
    surface, first, second = Surface(1), risce.PowerTuner(64), risce.PowerTuner(64)
    for _ in range(128):
        pattern = first.ask()
        first.tell(reading := surface.read(pattern))
        second.tell(reading, pattern)
    assert second.readings == 128 and surface.shortfall_db(second.best) < 1


@pytest.mark.parametrize("elements", [1, 2, 7])
@pytest.mark.parametrize("reading", [lambda pattern: -70.0, lambda pattern: -300 + 20 * pattern[0].real])
def test_tiny_surfaces_and_odd_meters_do_not_stop_it(elements, reading):
    tuner = risce.PowerTuner(elements)
    for _ in range(60):
        tuner.tell(reading(tuner.ask()))
    assert reading(tuner.best) == reading(np.ones(1)) == pytest.approx(tuner.best_db, abs=1)


def test_a_bad_reading_is_refused_and_the_question_stands():
    tuner = risce.PowerTuner(4)
    with pytest.raises(risce.RisceError, match="ask"):
        tuner.tell(-50)
    pattern = tuner.ask()
    with pytest.raises(risce.RisceError, match="finite"):
        tuner.tell(np.nan)
    np.testing.assert_array_equal(tuner.ask(), pattern)


def test_a_caller_may_reuse_the_array_that_it_has_told():
    tuner, pattern = risce.PowerTuner(2), np.ones(2, complex)
    tuner.tell(-40, pattern)
    pattern[0] = -1
    tuner.tell(-60, pattern)
    np.testing.assert_array_equal(tuner.best, [1, 1])
