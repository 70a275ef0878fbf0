"""The weights that a decision sends, and what the estimate's error does to them."""

import numpy as np
import pytest

import risce
from risce import Link, RisceError
from risce.beamforming.estimate_error import pattern_error_variance
from risce.beamforming.weights import downlink_weights, predicted_sinr
from risce.model.decision import Decision, decision_from_pdu
from support import db, dft, gaussian, rayleigh_frame


def true_sinr(channel, weights, noise_var):
    received = np.abs(channel.T @ weights) ** 2
    wanted = np.diag(received)
    return wanted / (received.sum(axis=1) - wanted + noise_var)


def steered(antennas, users, elements, snr_db, training_gain_db, objective, trials):
    """Decisions from noisy frames, each with the true channel under its pattern."""
    rng = np.random.default_rng(0)
    phi = dft(elements, elements)
    estimator = risce.make_estimator(phi, antennas, users)
    for _ in range(trials):
        frame = rayleigh_frame(rng, antennas, users, phi, snr_db + training_gain_db)
        noise_var = frame.noise_var * 10 ** (training_gain_db / 10)
        found = estimator(frame.z)
        pattern = risce.optimize_phases(found.ris_to_bs, found.users_to_ris, noise_var, objective)
        band = found.under(pattern)[None]
        error_var = float(pattern_error_variance(found.take(None), found.predicted_nmse, pattern, band))
        decision = Decision(pattern, band=band, noise_var=noise_var, error_var=error_var)
        yield decision, (frame.ris_to_bs * pattern) @ frame.users_to_ris


def test_served_users_get_their_powers_and_null_only_each_other():
    band = gaussian(np.random.default_rng(0), 3, 2, 4)
    powers = np.array([0.7, 0, 0, 0.3])
    weights = downlink_weights(band, Decision(np.ones(1), powers=powers), "zf")
    beams = np.linalg.inv(band[:, :, [0, 3]].swapaxes(1, 2))
    expected = beams / np.linalg.norm(beams, axis=1, keepdims=True) * np.sqrt([0.7, 0.3])
    np.testing.assert_allclose(weights[:, :, [0, 3]], expected)
    assert not weights[:, :, 1:3].any()


@pytest.mark.parametrize("kind", ["mrt", "zf", "mmse"])
def test_without_powers_and_error_the_weights_are_the_precoders(kind):
    band = gaussian(np.random.default_rng(0), 3, 4, 2)
    weights = downlink_weights(band, Decision(np.ones(1), noise_var=0.5), kind)
    np.testing.assert_array_equal(weights, risce.precoder(band, kind, 0.5))


def test_mmse_with_an_error_is_that_of_the_expected_channel():
    estimate = gaussian(np.random.default_rng(0), 4, 3)
    trusted = 1 - 0.1 / np.mean(np.abs(estimate) ** 2)
    expected = trusted * estimate.conj()
    weights = np.linalg.solve(expected @ expected.conj().T + 3 * (0.2 + trusted * 0.1) * np.eye(4), expected)
    np.testing.assert_allclose(risce.precoder(estimate, "mmse", 0.2, 0.1), weights / np.linalg.norm(weights))
    np.testing.assert_allclose(risce.precoder(estimate, "mmse", 0.5, 100), risce.precoder(estimate, "mrt"))


def test_mmse_from_a_poor_estimate_no_longer_loses_to_mrt():
    rates = []
    for decision, channel in steered(6, 4, 4, -4, 0, "gain", 300):
        unaware = risce.precoder(decision.band, "mmse", decision.noise_var)
        options = [unaware, *(downlink_weights(decision.band, decision, kind) for kind in ("mrt", "mmse"))]
        rates.append([np.log2(1 + true_sinr(channel, weights[0], decision.noise_var)).sum() for weights in options])
    unaware, mrt, mmse = np.mean(rates, axis=0)
    assert unaware < mrt < mmse


def test_a_faint_estimate_gets_the_better_of_mmse_and_mrt():
    rng = np.random.default_rng(0)
    winners = set()
    for _ in range(100):
        estimate = gaussian(rng, 4, 3)
        trusted = 1 - 0.1 / np.mean(np.abs(estimate) ** 2)
        noise_var = (10 + trusted * 0.1) / trusted**2
        rivals = [risce.precoder(estimate, kind, noise_var) for kind in ("mrt", "mmse")]
        winner = np.argmax([np.log2(1 + true_sinr(estimate, weights, noise_var)).sum() for weights in rivals])
        np.testing.assert_allclose(risce.precoder(estimate, "mmse", 10, 0.1), rivals[winner])
        winners.add(winner)
    assert winners == {0, 1}


@pytest.mark.parametrize(("snr_db", "training_gain_db"), [(-5, 15), (0, 5), (10, 15), (20, 0)])
def test_the_predicted_sinr_is_not_too_hopeful(snr_db, training_gain_db):
    excess_db = []
    for decision, channel in steered(4, 3, 32, snr_db, training_gain_db, "rate", 60):
        weights = downlink_weights(decision.band, decision, "mmse")
        predicted = predicted_sinr(decision.band, weights, decision)[0]
        is_usable = predicted > 1
        excess_db.extend(db(predicted[is_usable] / true_sinr(channel, weights[0], decision.noise_var)[is_usable]))
    assert -1.5 < np.median(excess_db) < 0.1
    assert np.percentile(excess_db, 95) < 1


def test_powers_and_error_travel_in_the_message_and_may_be_left_out():
    link = Link()
    pattern = np.ones(link.elements)
    sent = Decision(pattern, powers=np.array([0.25, 0.75]), error_var=0.1)
    found = decision_from_pdu(sent.to_pdu(), link.settings)
    assert found.powers == pytest.approx([0.25, 0.75])
    assert found.error_var == 0.1
    bare = decision_from_pdu(({}, pattern), link.settings)
    assert (bare.powers, bare.error_var) == (None, 0)
    for powers in ([1], [0, 0], [-1, 2], [np.nan, 1], "all"):
        with pytest.raises(RisceError, match="powers must be 2 shares"):
            decision_from_pdu(({"powers": powers}, pattern), link.settings)
