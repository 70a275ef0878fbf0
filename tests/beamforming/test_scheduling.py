"""Choosing users, powers and pattern together, against plain NumPy and brute force."""

from itertools import combinations, product

import numpy as np
import pytest

import risce
from risce import RisceError
from risce.beamforming.powers import share_power
from support import FACTORY, gaussian, needs_factory


def user_rates(channel, weights, noise_var):
    received = np.abs(np.swapaxes(channel, -1, -2) @ weights) ** 2
    wanted = np.diagonal(received, axis1=-2, axis2=-1)
    rates = np.log2(1 + wanted / (received.sum(axis=-1) - wanted + noise_var))
    return rates.reshape(-1, rates.shape[-1]).mean(axis=0)


def reached(hops, chosen, noise_var):
    return user_rates((hops[0] * chosen.pattern) @ hops[1], chosen.weights, noise_var)


def all_at_once(hops, noise_var, bits, kind="mmse"):
    channel = (hops[0] * risce.optimize_phases(*hops, noise_var, "rate", bits, precoder=kind)) @ hops[1]
    return user_rates(channel, risce.precoder(channel, kind, noise_var), noise_var).sum()


def alone(hops, noise_var, bits=None):
    """Each user's rate with the surface and all the power to itself."""
    rates = []
    for user in range(hops[1].shape[-1]):
        own = hops[1][..., [user]]
        channel = (hops[0] * risce.optimize_phases(hops[0], own, bits=bits)) @ own
        rates.append(np.log2(1 + np.sum(np.abs(channel) ** 2, axis=(-2, -1)) / noise_var).mean())
    return np.array(rates)


def rayleigh(rng, antennas, users, elements=16, band=()):
    return gaussian(rng, *band, antennas, elements), gaussian(rng, *band, elements, users)


@pytest.mark.parametrize("bits", [None, 1])
@pytest.mark.parametrize("kind", ["mrt", "zf", "mmse"])
@pytest.mark.parametrize(("antennas", "users", "band"), [(4, 4, ()), (2, 5, ()), (1, 3, ()), (2, 3, (5,))])
def test_it_is_never_worse_than_all_at_once_or_any_user_alone(antennas, users, band, kind, bits):
    rng = np.random.default_rng(0)
    for noise_var in (0.1, 10, 1000):
        hops = rayleigh(rng, antennas, users, band=band)
        chosen = risce.schedule(*hops, noise_var, bits, precoder=kind)
        rates = reached(hops, chosen, noise_var)
        rival = max(all_at_once(hops, noise_var, bits, kind), alone(hops, noise_var, bits).max())
        assert rates.sum() >= rival * (1 - 1e-9)
        np.testing.assert_allclose(chosen.rates, rates, atol=1e-9)
        sent = np.sum(np.abs(chosen.weights) ** 2, axis=-2).reshape(-1, users)
        np.testing.assert_allclose(sent.sum(axis=1), 1)
        np.testing.assert_allclose(sent.mean(axis=0), chosen.powers)
        np.testing.assert_allclose(chosen.pattern**2 if bits else np.abs(chosen.pattern), 1, atol=1e-9)


@needs_factory
def test_it_beats_both_on_ray_traced_channels():
    rng = np.random.default_rng(0)
    with np.load(FACTORY) as factory:
        ris_to_bs, everyone = factory["ris_to_bs"][:8], factory["users_to_ris"]
    for _ in range(5):
        hops = ris_to_bs, everyone[:, rng.choice(everyone.shape[1], 4, replace=False)]
        noise_var = 0.1 * np.mean(np.abs(hops[0]) ** 2 @ np.abs(hops[1]) ** 2)
        rate = reached(hops, risce.schedule(*hops, noise_var), noise_var).sum()
        assert rate > max(all_at_once(hops, noise_var, None), alone(hops, noise_var).mean())


def brute_force(hops, noise_var):
    """Every one-bit pattern, for every user alone and every pair under ZF with a fine grid of powers."""
    patterns = np.array(list(product([1, -1], repeat=hops[0].shape[1])))
    channels = (hops[0] * patterns[:, None]) @ hops[1]
    best = np.log2(1 + np.sum(np.abs(channels) ** 2, axis=1).max() / noise_var)
    shares = np.linspace([0, 1], [1, 0], 101)
    for pair in combinations(range(channels.shape[2]), 2):
        gains = 1 / np.sum(np.abs(np.linalg.inv(channels[:, :, pair])) ** 2, axis=2)
        best = max(best, np.log2(1 + gains[:, None] * shares / noise_var).sum(axis=2).max())
    return best


def test_it_comes_close_to_brute_force():
    rng = np.random.default_rng(0)
    shares = []
    for noise_var in np.tile([0.1, 1, 10], 8):
        hops = rayleigh(rng, 2, 4, elements=7)
        chosen = risce.schedule(*hops, noise_var, 1, precoder="zf")
        shares.append(reached(hops, chosen, noise_var).sum() / brute_force(hops, noise_var))
    assert np.mean(shares) > 0.97
    assert 0.85 < min(shares) <= max(shares) < 1.001


def test_without_interference_the_powers_fill_water():
    gains = np.array([8.0, 3.0, 0.5])
    shares, _ = share_power(np.diag(gains)[None], 1.0, np.ones(3), np.full(3, 1 / 3))
    level = (1 + 1 / 8 + 1 / 3) / 2
    np.testing.assert_allclose(shares, np.maximum(level - 1 / gains, 0), atol=0.01)


@pytest.mark.parametrize(("antennas", "users", "spread_db", "bits"), [(2, 6, 0, None), (2, 5, 40, 1), (4, 3, 40, None)])
def test_no_user_starves_and_fairness_beats_taking_turns(antennas, users, spread_db, bits):
    ris_to_bs, users_to_ris = rayleigh(np.random.default_rng(0), antennas, users)
    hops = ris_to_bs, users_to_ris * 10 ** (-np.linspace(0, spread_db, users) / 20)
    scheduler = risce.Scheduler(fair=True, bits=bits)
    rates = np.array([reached(hops, scheduler.update(*hops, 1.0), 1.0) for _ in range(24 * users)])
    in_turn = alone(hops, 1.0, bits) / users
    assert np.log(rates.mean(axis=0)).sum() > np.log(in_turn).sum()
    # The optimum leaves no user less than 1 / M of its rate alone.
    assert (rates.mean(axis=0) > 0.8 * in_turn).all()
    assert (rates.reshape(-1, 3 * users, users).max(axis=1) > 0).all()
    assert not risce.schedule(*hops, 1.0, bits).powers.all()


@pytest.mark.parametrize("fair", [False, True])
def test_only_waiting_users_are_served_or_all_if_none_waits(fair):
    hops = rayleigh(np.random.default_rng(0), 4, 3)
    scheduler = risce.Scheduler(fair=fair)
    for waiting, served in (([1, 0, 1], [1, 0, 1]), ([0, 1, 0], [0, 1, 0]), ([0, 0, 0], [1, 1, 1])):
        chosen = scheduler.update(*hops, 0.01, waiting=waiting)
        assert chosen.weights.any(axis=0).tolist() == served


@pytest.mark.parametrize("fair", [False, True])
def test_silent_users_no_noise_and_faint_channels_do_no_harm(fair):
    ris_to_bs, users_to_ris = rayleigh(np.random.default_rng(0), 2, 3)
    users_to_ris[:, 1] = 0
    usual = risce.Scheduler(fair=fair).update(ris_to_bs, users_to_ris, 1.0)
    faint = risce.Scheduler(fair=fair).update(1e-9 * ris_to_bs, users_to_ris, 1e-18)
    assert usual.powers[1] == 0
    np.testing.assert_allclose(faint.rates, usual.rates, rtol=0.02)
    for scale, noise_var, waiting in ((1, 0.0, None), (0, 1.0, None), (0, 0.0, None), (1, 1.0, [0, 1, 0])):
        chosen = risce.Scheduler(fair=fair).update(scale * ris_to_bs, users_to_ris, noise_var, waiting=waiting)
        assert np.sum(np.abs(chosen.weights) ** 2) == pytest.approx(1)
        assert np.isfinite(chosen.rates).all()


def test_optimize_phases_gives_the_schedules_pattern():
    hops = rayleigh(np.random.default_rng(0), 2, 4)
    np.testing.assert_array_equal(risce.optimize_phases(*hops, 1.0, "scheduled"), risce.schedule(*hops, 1.0).pattern)
    first = risce.Scheduler(fair=True).update(*hops, 1.0)
    np.testing.assert_array_equal(risce.optimize_phases(*hops, 1.0, "fair"), first.pattern)


def test_bad_input_is_named():
    rng = np.random.default_rng(0)
    hops = rayleigh(rng, 2, 3)
    for name, value in (("waiting", [1, 0]), ("waiting", "all"), ("error_var", -1), ("precoder", "best")):
        with pytest.raises(RisceError, match=name):
            risce.schedule(*hops, 1.0, **{name: value})
    scheduler = risce.Scheduler()
    scheduler.update(*hops, 1.0)
    with pytest.raises(RisceError, match="make a new one"):
        scheduler.update(*rayleigh(rng, 2, 4), 1.0)
