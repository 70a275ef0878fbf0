import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import risce
from risce.beamforming import gain
from risce.beamforming.downlink import scaled_downlink
from risce.beamforming.rate_function import evaluate
from support import gaussian

KINDS = ["mrt", "zf", "mmse"]
MEASURED = np.array([0.9, 0.6 * np.exp(2.6j)])
FLAWS = ["none", "direct", "silent", "twins", "rank one"]


def draw(rng, antennas, users, elements, flaw="none"):
    first, second = gaussian(rng, antennas, elements), gaussian(rng, elements, users)
    direct = gaussian(rng, antennas, users) * np.sqrt(elements) * (flaw == "direct")
    if flaw == "silent" and users > 1:
        second[:, 0] = 0
    if flaw == "twins":
        second[:, 0] = 2j * second[:, -1]
    if flaw == "rank one":
        first = np.outer(first[:, 0], first[0])
    return first, second, direct


def rate(paths, pattern, noise_var, kind="mmse"):
    channel = paths[2] + paths[0] @ np.diag(pattern) @ paths[1]
    return risce.sum_rate(channel, risce.precoder(channel, kind, noise_var), noise_var)


def total_gain(paths, pattern):
    return np.linalg.norm(paths[2] + paths[0] @ np.diag(pattern) @ paths[1]) ** 2


def best(paths, noise_var, objective="rate", **options):
    return risce.optimize_phases(paths[0], paths[1], noise_var, objective, direct=paths[2], **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize(("antennas", "users"), [(4, 4), (5, 2), (2, 5), (1, 3), (3, 1)])
def test_rate_and_gradient_match_the_precoders_and_finite_differences(kind, flaw, antennas, users):
    rng = np.random.default_rng(antennas)
    paths, pattern, step = draw(rng, antennas, users, 9, flaw), gaussian(rng, 9), 1e-6 * gaussian(rng, 9)
    downlink = scaled_downlink(*(path[None] for path in paths), 0.7, kind)
    assert evaluate(downlink, pattern) / np.log(2) == pytest.approx(rate(paths, pattern, 0.7, kind), rel=1e-9)
    difference = (rate(paths, pattern + step, 0.7, kind) - rate(paths, pattern - step, 0.7, kind)) / 2
    assert 2 * (downlink.slope @ step).real / np.log(2) == pytest.approx(difference, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize(("bits", "target", "paper"), [(None, 21.5, 15), (1, 18.3, 12.5)])
def test_far_exceeds_algorithm_4_on_rayleigh_channels(bits, target, paper):
    rng = np.random.default_rng(1)
    links = [draw(rng, 4, 4, 64) for _ in range(40)]
    assert np.mean([rate(paths, best(paths, 6.4, bits=bits), 6.4) for paths in links]) > target
    assert np.mean([rate(paths, best(paths, 6.4, "gain", bits=bits), 6.4) for paths in links]) < paper


@pytest.mark.parametrize("states", [np.array([1, -1]), MEASURED])
@pytest.mark.parametrize("flaw", ["none", "direct"])
def test_comes_close_to_brute_force_on_a_small_surface(states, flaw):
    rng = np.random.default_rng(2)
    patterns = np.array(list(itertools.product(states, repeat=8)))
    shares = {kind: [] for kind in [*KINDS, "gain"]}
    for _ in range(4):
        paths = draw(rng, 3, 2, 8, flaw)
        for kind in KINDS:
            found = best(paths, 1.0, states=states, precoder=kind)
            shares[kind].append(rate(paths, found, 1.0, kind) / max(rate(paths, one, 1.0, kind) for one in patterns))
        found = best(paths, None, "gain", states=states)
        shares["gain"].append(total_gain(paths, found) / max(total_gain(paths, one) for one in patterns))
    assert np.mean(shares.pop("gain")) > 0.95
    assert np.min(list(shares.values())) > 0.99


@pytest.mark.parametrize("objective", ["gain", "rate"])
@pytest.mark.parametrize("elements", [1, 50, 4096])
def test_one_antenna_and_one_user_get_every_path_in_phase(objective, elements):
    first, second, direct = draw(np.random.default_rng(3), 1, 1, elements, "direct")
    found = best((first, second, direct), 1.0, objective)
    ideal = np.abs(first[0] * second[:, 0]).sum() + abs(direct[0, 0])
    assert np.abs(direct + (first * found) @ second) > 0.995 * ideal


@given(
    st.integers(1, 5),
    st.integers(1, 5),
    st.integers(1, 20),
    st.sampled_from(FLAWS),
    st.sampled_from(KINDS),
    st.sampled_from([None, 1, 3]),
    st.sampled_from([1e-9, 1.0, 1e4]),
)
def test_gives_a_valid_repeatable_pattern_no_worse_than_its_start(antennas, users, elements, flaw, kind, bits, scale):
    rng = np.random.default_rng(elements)
    first, second, direct = draw(rng, antennas, users, elements, flaw)
    paths, noise_var, levels = (first * scale, second * scale, direct * scale**2), scale**4, 2 ** (bits or 8)
    start = np.exp(2j * np.pi * rng.integers(levels, size=elements) / levels)
    given_start = start.copy()
    found = best(paths, noise_var, bits=bits, precoder=kind, start=start)
    np.testing.assert_array_equal(start, given_start)
    np.testing.assert_allclose(found**levels if bits else np.abs(found), 1, atol=1e-9)
    np.testing.assert_array_equal(found, best(paths, noise_var, bits=bits, precoder=kind, start=start))
    assert rate(paths, found, noise_var, kind) >= rate(paths, start, noise_var, kind) * (1 - 1e-9)
    assert total_gain(paths, best(paths, None, "gain", bits=bits, start=start)) >= total_gain(paths, start) * (1 - 1e-9)


@pytest.mark.parametrize("bits", [None, 1])
def test_the_scale_of_the_channel_does_not_matter(bits):
    paths = draw(np.random.default_rng(4), 4, 3, 32, "direct")
    faint = (paths[0] * 1e-9, paths[1] * 1e-9, paths[2] * 1e-18)
    expected = rate(paths, best(paths, 3.0, bits=bits), 3.0)
    assert rate(paths, best(faint, 3e-36, bits=bits), 3.0) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("bits", [None, 1, 2])
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_start_from_an_unrelated_channel_ends_near_the_cold_result(bits, flaw):
    rng = np.random.default_rng(5)
    for _ in range(4):
        paths, start = draw(rng, 4, 3, 64, flaw), best(draw(rng, 4, 3, 64, flaw), 6.4, bits=bits)
        cold = rate(paths, best(paths, 6.4, bits=bits), 6.4)
        assert rate(paths, best(paths, 6.4, bits=bits, start=start), 6.4) > 0.97 * cold


def test_leaves_a_start_that_is_a_saddle_point():
    paths = (np.ones((1, 16)), np.resize([1.0, -1.0], (16, 1)), np.zeros((1, 1)))
    assert total_gain(paths, best(paths, 1.0, start=np.ones(16))) > 0.99 * 16**2


@pytest.mark.parametrize("kind", ["zf", "mmse"])
def test_without_noise_it_finds_the_pattern_for_high_snr(kind):
    paths = draw(np.random.default_rng(6), 4, 4, 32)
    expected = rate(paths, best(paths, 1e-4, precoder=kind), 1e-4, kind)
    assert rate(paths, best(paths, 0, precoder=kind), 1e-4, kind) > expected - 0.3


@pytest.mark.parametrize("objective", ["gain", "rate"])
@pytest.mark.parametrize("bits", [None, 1])
def test_a_channel_of_zeros_still_gets_a_pattern(objective, bits):
    paths = (np.zeros((2, 5)), np.zeros((5, 2)), np.zeros((2, 2)))
    for start in (None, np.zeros(5)):
        np.testing.assert_allclose(np.abs(best(paths, 0, objective, bits=bits, start=start)), 1)


@pytest.mark.parametrize("states", [None, MEASURED])
def test_every_iteration_of_algorithm_4_raises_the_gain(states, monkeypatch):
    rng = np.random.default_rng(7)
    paths, gains = draw(rng, 4, 4, 32, "direct"), []
    patterns = rng.choice(MEASURED / np.abs(MEASURED) if states is None else states, (1, 32))
    monkeypatch.setattr(gain, "_MAX_ITERATIONS", 1)
    for _ in range(12):
        gains.append(total_gain(paths, patterns[0]))
        patterns = gain.climb_gain(*(path[None] for path in paths), states, patterns)[None]
    assert (np.diff(gains) >= 0).all()
    assert gains[1] > gains[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": "rate"}, "needs noise_var"),
        ({"objective": "rate", "noise_var": -1}, "zero or above"),
        ({"objective": "speed"}, "rate, gain"),
        ({"precoder": "best"}, "mrt, zf, mmse"),
        ({"bits": 0}, "bits must be"),
        ({"start": np.ones(3)}, "shapes"),
        ({"direct": np.ones((3, 3))}, "shapes"),
        ({"states": [1, np.nan]}, "NaN"),
    ],
)
def test_bad_input_gets_a_clear_error(options, words):
    with pytest.raises(risce.RisceError, match=words):
        risce.optimize_phases(np.ones((2, 4)), np.ones((4, 2)), **options)
