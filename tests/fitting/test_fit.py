"""`risce.fit`, judged on patterns that it has never seen."""

import importlib.util

import numpy as np
import pytest
from scipy.linalg import hadamard

import risce
from support import ROOT, db, gaussian

CUP = ROOT.parent / "shared/cases/cup.py"


def table(side=8, patterns=128, snr_db=20, frequencies=0, pairs=(), paths=False, orthogonal=False, repeats=1):
    """Six delays, with Rayleigh gains or else one plane wave each. Returns the model and its true NMSE in dB."""
    rng, elements = np.random.default_rng(1), side**2
    hertz = 3.5e9 + np.linspace(0, 50e6, frequencies or 1)

    def hop(columns):
        waves = np.exp(1j * rng.uniform(-3, 3, (6, 2)) @ np.indices((side, side)).reshape(2, -1))[..., None]
        taps = gaussian(rng, 6, 1, columns) * waves if paths else gaussian(rng, 6, elements, columns)
        delays = np.exp(-2j * np.pi * np.outer(hertz, rng.uniform(100e-9, 180e-9, 6))) * 0.6 ** np.arange(6)
        return np.tensordot(delays, taps, 1).swapaxes(0, 1)

    cascade = hop(pairs[0])[..., None] * hop(pairs[1])[:, :, None] if pairs else hop(1)
    cascade = 1e-6 * cascade.reshape(elements, *[frequencies] * bool(frequencies), *pairs)
    level = np.sqrt((np.abs(cascade) ** 2).sum(axis=0).mean())
    direct = 3 * level * gaussian(rng, *cascade.shape[1:])
    phi = hadamard(patterns)[:, -elements:] if orthogonal else rng.choice([-1, 1], (patterns, elements))
    phi = np.tile(phi, (repeats, 1))
    responses = direct + np.tensordot(phi, cascade, 1)
    responses = responses + level * 10 ** (-snr_db / 20) * gaussian(rng, *responses.shape)
    model = risce.fit(responses, phi, hertz if frequencies else None, (side, side))
    unseen = rng.choice([-1, 1], (300, elements))
    error = model.predict(unseen) - direct - np.tensordot(unseen, cascade, 1)
    return model, db(np.mean(np.abs(error) ** 2) / level**2), (phi, responses, cascade, direct, level)


@pytest.mark.parametrize(
    ("options", "limit_db"),
    [
        ({}, -19),
        ({"patterns": 512}, -27),
        ({"repeats": 4}, -25),
        ({"side": 16, "patterns": 100, "paths": True}, -17),
        ({"snr_db": 10, "frequencies": 201}, -23),
        ({"snr_db": 10, "pairs": (4, 3)}, -12.5),
        ({"snr_db": 10, "frequencies": 64, "pairs": (2, 2)}, -18),
        ({"side": 32, "patterns": 1024, "orthogonal": True, "frequencies": 64, "snr_db": 10}, -19),
    ],
    ids=str,
)
def test_every_kind_of_structure_lowers_the_error_and_the_check_follows(options, limit_db):
    """Plain least squares gives about the SNR from twice as many patterns as elements."""
    model, error_db, (*_, level) = table(**options)
    assert model.reliable and error_db < limit_db
    assert model.check_nmse_db == pytest.approx(error_db, abs=3)
    if not options.get("paths"):
        assert db(model.noise_var / level**2) == pytest.approx(-options.get("snr_db", 20), abs=1.2)


def test_without_noise_the_fit_is_exact():
    assert table(snr_db=300)[1] < -100


def test_the_best_pattern_is_the_best_of_all():
    model, _, (_, _, cascade, direct, _) = table(side=3, patterns=40, snr_db=40)
    every = 1 - 2 * (np.arange(512)[:, None] >> np.arange(9) & 1)
    assert abs(direct + model.best_pattern() @ cascade) > 0.98 * np.abs(direct + every @ cascade).max()
    assert abs(direct + model.best_pattern(None) @ cascade) > 0.99 * (abs(direct) + np.abs(cascade).sum())


def test_too_few_patterns_give_the_best_measured_one():
    model, _, (phi, responses, *_) = table(side=16, patterns=27)
    assert not model.reliable and "512 readings" in model.advice
    np.testing.assert_array_equal(model.best_pattern(), phi[np.abs(responses).argmax()])


def test_a_table_with_nothing_to_spare_is_used_but_not_trusted():
    model, error_db, (_, responses, cascade, direct, _) = table(patterns=64, orthogonal=True)
    assert not model.reliable and "cannot be checked" in model.advice
    assert error_db < -10  # Hadamard rows never move the first element, which alone is missed.
    assert abs(direct + model.best_pattern() @ cascade) > np.abs(responses).max()


def test_rows_that_do_not_belong_to_their_patterns_are_flagged():
    phi, responses, *_ = table(patterns=256)[2]
    assert not risce.fit(np.roll(responses, 1), phi).reliable


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.ones((4, 3)), np.eye(4)), "frequencies_hz"),
        ((np.ones((4, 3)), np.eye(4), [1, 2]), "3 frequencies"),
        ((np.arange(3), np.eye(4)), "3 readings"),
        (([1, np.nan], np.eye(2)), "NaN"),
        ((np.arange(4), np.ones((4, 2))), "same pattern"),
        ((np.ones(4), np.eye(4)), "switching"),
        ((np.arange(4), np.eye(4), None, (3, 3)), "surface_shape"),
    ],
)
def test_bad_tables_are_refused(arguments, words):
    with pytest.raises(risce.RisceError, match=words):
        risce.fit(*arguments)


@pytest.mark.skipif(not CUP.exists(), reason="the Signal Processing Cup's channels are not here")
def test_the_signal_processing_cup():
    spec = importlib.util.spec_from_file_location("cup", CUP)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    cup = module.Cup()
    assert cup.score(lambda each: risce.fit(each, cup.patterns, module.FREQUENCIES_HZ, (64, 64)).best_pattern()) > 112.5
