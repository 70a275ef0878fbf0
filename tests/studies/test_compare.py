import csv
from functools import partial
from itertools import islice

import numpy as np
import pytest
from scipy.io import savemat

from risce._errors import RisceError
from risce.cli import compare
from risce.link import Link
from risce.model.channels import Channels
from risce.studies import comparisons, net_rate, scenes
from risce.studies.monte_carlo import measure_batch
from risce.studies.recipes import partitioned_rest_held, partitioned_rest_off
from support import FACTORY, assert_refused, cli, db, gaussian, needs_factory, nmse


def measure(job, trials=2):
    return {name: np.array(values) for name, values in measure_batch(job, range(trials)).items()}


def channel_file(path, antennas=8, elements=64, users=12, scale=1e-4):
    rng = np.random.default_rng(0)
    np.savez(path, ris_to_bs=scale * gaussian(rng, antennas, elements), users_to_ris=gaussian(rng, elements, users))
    return path


def test_users_move_while_the_hop_and_the_snr_stay(tmp_path):
    rng = np.random.default_rng(0)
    for scene in (scenes.RAYLEIGH, scenes.LINE_OF_SIGHT, scenes.file_scene(channel_file(tmp_path / "hall.npz"))):
        first, second = islice(scene.moving_users(rng), 2)
        assert np.array_equal(first.ris_to_bs, second.ris_to_bs)
        assert nmse(first.users_to_ris, second.users_to_ris) > 0.2
        phi = rng.choice([1, -1], (500, 64))
        clean = np.einsum("kn,pn,nm->pkm", second.ris_to_bs, phi, second.users_to_ris)
        assert db(nmse(scenes.observe(second, phi, rng), clean)) == pytest.approx(-20, abs=0.5)


def test_rates_are_earned_on_the_true_channel():
    rng = np.random.default_rng(0)
    truth, other = (next(scenes.RAYLEIGH.moving_users(rng)) for _ in range(2))
    assert scenes.steered_rate(other, truth, "rate") < 4 < 20 < scenes.steered_rate(truth, truth, "rate")
    # One antenna and one user: the best pattern adds the elements' magnitudes.
    single = Channels(truth.ris_to_bs[:1], truth.users_to_ris[:, :1], truth.direct[:1, :1])
    best = np.log2(1 + 10 * np.abs(single.cascade).sum() ** 2)
    assert scenes.steered_rate(single, single, "gain") == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("make", "patterns"), [(partitioned_rest_off, 64), (partitioned_rest_held, 80)])
def test_partitioning_is_exact_without_noise(make, patterns):
    truth, recipe = next(scenes.RAYLEIGH.moving_users(np.random.default_rng(0))), make(patterns)
    assert len(recipe.phi) == patterns
    assert nmse(recipe.estimate(truth.under(recipe.phi)).cascade, truth.cascade) < 1e-8


def test_partitioning_loses_the_power_of_seven_eighths_of_the_surface():
    found = measure(comparisons.Partitioning((16, 64)))
    whole, parts = (found[name][:, 1].mean() for name in ("ALS, whole surface", "Partitioned, rest switched off"))
    assert db(parts / whole) == pytest.approx(db(8), abs=0.7)
    assert np.isnan(found["Partitioned, rest held still"][:, 0]).all()


def test_the_tracker_meets_the_change():
    found = measure(comparisons.Tracking(frames=12, changes_at=10))
    assert (found["patterns"][:, [0, 9, 10, 11]] == [64, 16, 16, 64]).all()
    assert (found["flagged"][:, 9:] == [0, 1, 0]).all()


def test_every_frame_is_charged_and_must_fit():
    rates, slots = np.array([[20.0, 10, 10, 10]]), np.array([[64, 16, 16, 16]])
    assert net_rate.net_rates(rates, slots, 100) == pytest.approx((20 * 36 + 3 * 10 * 84) / 400)
    assert net_rate.net_rates(rates, slots, 50) == 0


def test_the_whole_frame_is_the_live_links():
    link = Link(training={"patterns": 64, "tracking_patterns": 16, "direct_path": False})
    assert net_rate.frame_slots(np.array([[64.0, 16.0]])).tolist() == [[len(each.kinds) for each in link.layouts]]


@needs_factory
def test_short_training_pays_on_ray_traced_channels():
    job = net_rate.NetRate((scenes.file_scene(FACTORY),), tracked_frames=1, single_frames=1)
    at_50 = {each.recipe: each.net_rate for each in job.choices(measure(job), False) if each.coherence_slots == 50}
    assert at_50[net_rate.BEYOND] > 2 * max(at_50[net_rate.PAPER], at_50[net_rate.RATE_ONLY])


@needs_factory
def test_scheduling_beats_both_serving_all_and_taking_turns_on_ray_traced_channels():
    job = net_rate.NetRate((scenes.file_scene(FACTORY),), tracked_frames=1, single_frames=1)
    slow = {each.recipe: each.net_rate for each in job.choices(measure(job), False) if each.coherence_slots == 1600}
    assert slow[net_rate.SCHEDULED] > slow[net_rate.ONE_USER] > slow[net_rate.BEYOND]


def test_the_command_writes_every_figure_and_keeps_them(tmp_path, monkeypatch, capsys):
    for module, name, smaller in (
        (comparisons, "Partitioning", {"patterns": (48, 64)}),
        (comparisons, "Sparsity", {"patterns": (16, 64)}),
        (comparisons, "Tracking", {"frames": 3, "changes_at": 2}),
        (comparisons, "Objectives", {"snrs_db": (0, 10)}),
        (net_rate, "NetRate", {"tracked_frames": 2, "single_frames": 1}),
    ):
        monkeypatch.setattr(module, name, partial(getattr(module, name), **smaller))
    compare.command(tmp_path, trials=2, workers=1)
    assert "built-in Rician model" in capsys.readouterr().out
    assert (len(list(tmp_path.glob("*.png"))), len(list(tmp_path.iterdir()))) == (6, 13)
    with (tmp_path / "net-rate-choices.csv").open(encoding="utf-8") as file:
        rows = {tuple(row[:4]): row[4:6] for row in csv.reader(file)}
    for recipe in (net_rate.BEYOND, net_rate.PAPER):
        bare, framed = (float(rows["Rayleigh", charged, recipe, "400"][1]) for charged in net_rate.CHARGES.values())
        assert 12 < framed < bare
        assert rows["Rayleigh", "the whole frame", recipe, "25"] == ["none fits", "0"]
    with pytest.raises(RisceError, match="--force"):
        compare.command(tmp_path, trials=2, workers=1)


@pytest.mark.parametrize("fault", [{"antennas": 4}, {"elements": 16}, {"users": 4}, {"scale": 0}, {"scale": np.nan}])
def test_unusable_channels_are_refused_before_any_work(tmp_path, fault):
    with pytest.raises(RisceError, match="--channels"):
        compare.command(tmp_path / "out", channel_file(tmp_path / "bad.npz", **fault))
    assert not (tmp_path / "out").exists()


def test_channels_may_be_saved_transposed(tmp_path):
    upright = channel_file(tmp_path / "hall.npz")
    with np.load(upright) as arrays:
        savemat(tmp_path / "turned.mat", {name: values.T for name, values in arrays.items()})
    expected, found = (
        next(scenes.file_scene(path).moving_users(np.random.default_rng(0)))
        for path in (upright, tmp_path / "turned.mat")
    )
    assert np.array_equal(found.cascade, expected.cascade)


def test_a_missing_file_is_named(tmp_path):
    assert_refused(cli("compare", "--channels", "absent.npz", cwd=tmp_path), "absent.npz")
