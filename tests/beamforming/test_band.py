import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import risce
from beamforming.band_reference import channels, draw_band, mean_gain, mean_rate, textbook_sinrs, textbook_weights
from risce.beamforming import band_search
from risce.beamforming.downlink import scaled_downlink
from risce.beamforming.precoders import sinr
from risce.beamforming.rate_function import evaluate
from support import gaussian

KINDS = ["mrt", "zf", "mmse"]
# Algorithm 4 stops at the first pattern of states that its gradient does not move, which can be well below the best.
SHARES = {"rate": 0.98, "gain": 0.85}
OBJECTIVES = ["rate", "gain"]
MEASURED = np.array([0.9, 0.6 * np.exp(2.6j), 0.3])
SURFACES = [None, np.array([1, -1]), np.array([1, 1j, -1, -1j]), MEASURED]


def best(paths, objective="rate", noise_var=6.4, **options):
    return risce.optimize_phases(paths[0], paths[1], noise_var, objective, direct=paths[2], **options)


def score(paths, pattern, objective, kind="mmse"):
    return mean_rate(paths, pattern, 6.4, kind) if objective == "rate" else mean_gain(paths, pattern)


def centre(paths):
    return [path[len(path) // 2] for path in paths]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(7, 4, 4), (3, 5, 2), (4, 2, 5), (1, 3, 1)])
def test_each_subcarrier_has_its_own_textbook_precoder(kind, shape):
    band = gaussian(np.random.default_rng(0), *shape) * np.logspace(-1, 1, shape[0])[:, None, None]
    weights = risce.precoder(band, kind, 0.3)
    np.testing.assert_allclose(weights, textbook_weights(band, kind, 0.3), atol=1e-9)
    for sent in (weights, weights[0]):
        expected = textbook_sinrs(band, sent, 0.3)
        np.testing.assert_allclose(sinr(band, sent, 0.3), expected)
        rate = risce.sum_rate(band, sent, 0.3)
        assert type(rate) is float
        assert rate == pytest.approx(np.log2(1 + expected).sum(axis=1).mean())


@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_rate_and_its_gradient_match_numpy(kind):
    rng = np.random.default_rng(1)
    paths = draw_band(rng, 5, 4, 3, 9, direct=2)
    pattern, step = gaussian(rng, 9), 1e-6 * gaussian(rng, 9)
    downlink = scaled_downlink(*paths, 0.7, kind)
    assert evaluate(downlink, pattern) / np.log(2) == pytest.approx(mean_rate(paths, pattern, 0.7, kind), rel=1e-9)
    difference = (mean_rate(paths, pattern + step, 0.7, kind) - mean_rate(paths, pattern - step, 0.7, kind)) / 2
    assert 2 * (downlink.slope @ step).real / np.log(2) == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize(("subcarriers", "bits", "target"), [(52, None, 17), (208, None, 17), (52, 1, 13.5)])
def test_one_pattern_serves_a_rayleigh_band(subcarriers, bits, target):
    rng = np.random.default_rng(2)
    links = [draw_band(rng, subcarriers) for _ in range(8 if bits else 20)]
    rate = np.mean([mean_rate(paths, best(paths, bits=bits), 6.4) for paths in links])
    assert rate > target
    assert rate > 2 + np.mean([mean_rate(paths, best(centre(paths), bits=bits), 6.4) for paths in links])


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_comes_close_to_brute_force_on_a_small_surface(objective):
    rng = np.random.default_rng(3)
    patterns = list(itertools.product(MEASURED[:2], repeat=7))
    for _ in range(3):
        paths = draw_band(rng, 30, 3, 2, 7, direct=1)
        highest = max(score(paths, pattern, objective) for pattern in patterns)
        assert score(paths, best(paths, objective, states=MEASURED[:2]), objective) > SHARES[objective] * highest


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("states", SURFACES)
@pytest.mark.parametrize("kind", KINDS)
def test_is_never_worse_than_the_centre_or_the_start(objective, states, kind, monkeypatch):
    # So few subcarriers mislead the search, which leaves the promise to the finish.
    monkeypatch.setattr(band_search, "_SEARCHED_SUBCARRIERS", 2)
    rng = np.random.default_rng(4)
    for centre_gain in (1, 30):
        paths = draw_band(rng, 9, 3, 2, 12, direct=1, spread_s=400e-9)
        paths[0][4] *= centre_gain
        floor = score(paths, best(centre(paths), objective, states=states, precoder=kind), objective, kind)
        start = None
        for _ in range(3):
            found = best(paths, objective, states=states, precoder=kind, start=start)
            assert np.allclose(np.abs(found), 1) if states is None else np.isin(found, states).all()
            assert score(paths, found, objective, kind) >= floor * (1 - 1e-9)
            floor = score(paths, found, objective, kind)
            start = found


@pytest.mark.parametrize("bits", [None, 1])
def test_a_start_from_an_unrelated_channel_ends_near_the_cold_result(bits):
    rng = np.random.default_rng(5)
    paths, start = draw_band(rng, 53), best(draw_band(rng, 53), bits=bits)
    cold = mean_rate(paths, best(paths, bits=bits), 6.4)
    assert mean_rate(paths, best(paths, bits=bits, start=start), 6.4) > 0.95 * cold


def test_a_start_near_its_peak_needs_no_search(monkeypatch):
    rng = np.random.default_rng(6)
    paths = draw_band(rng, 53)
    start = best(paths)
    monkeypatch.delattr(band_search, "maximise_rate")
    moved = paths[0], paths[1] + 0.1 * draw_band(rng, 53)[1], paths[2]
    assert mean_rate(moved, best(moved, start=start), 6.4) > mean_rate(moved, start, 6.4)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_leaves_a_start_that_is_a_saddle_point(objective):
    paths = np.ones((3, 1, 16)), np.resize([1.0, 1.0, 1.0, -1.0], (3, 16, 1)), np.zeros((3, 1, 1))
    assert mean_gain(paths, best(paths, objective, start=np.ones(16))) > 0.99 * 16**2


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("bits", [None, 1])
@pytest.mark.parametrize("decades", [3, 100])
def test_only_the_product_of_the_hops_matters(objective, bits, decades):
    rng = np.random.default_rng(7)
    paths = draw_band(rng, 30, 4, 3, 24, direct=2)
    paths[1][:, 5] = 0
    scales = gaussian(rng, 30, 24) * 10 ** rng.uniform(-decades, decades, (30, 24))
    split = paths[0] * scales[:, None], paths[1] / scales[:, :, None], paths[2]
    expected = score(paths, best(paths, objective, bits=bits), objective)
    assert score(paths, best(split, objective, bits=bits), objective) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("states", SURFACES)
def test_one_subcarrier_is_the_narrowband_call(objective, states):
    paths = draw_band(np.random.default_rng(8), 1, elements=20, direct=2)
    for start in (None, np.ones(20)):
        found = best(paths, objective, states=states, start=start)
        np.testing.assert_array_equal(found, best(centre(paths), objective, states=states, start=start))
    band = channels(paths, found)
    weights = risce.precoder(band, "mmse", 1.0)
    np.testing.assert_array_equal(weights, risce.precoder(band[0], "mmse", 1.0)[None])
    assert risce.sum_rate(band, weights, 1.0) == risce.sum_rate(band[0], weights[0], 1.0)


@pytest.mark.parametrize("flat", [(0,), (1,), (2,), (0, 1)])
def test_a_path_without_the_axis_is_the_same_at_every_subcarrier(flat):
    paths = draw_band(np.random.default_rng(9), 6, 3, 2, 10, direct=2)
    short = [path[0] if index in flat else path for index, path in enumerate(paths)]
    repeated = [np.broadcast_to(given, path.shape) for given, path in zip(short, paths, strict=True)]
    np.testing.assert_array_equal(best(short), best(repeated))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("bits", [None, 1])
def test_empty_subcarriers_and_silent_users_do_no_harm(objective, bits):
    paths = draw_band(np.random.default_rng(10), 7, 3, 3, 16)
    paths[1][:, :, 0] = 0
    heard = [path[:3] for path in paths]
    expected = score(heard, best(heard, objective, bits=bits), objective)
    paths[1][3:] = 0
    assert score(heard, best(paths, objective, bits=bits), objective) > SHARES[objective] * expected
    paths[1][:] = 0
    for start in (None, np.zeros(16)):
        np.testing.assert_allclose(np.abs(best(paths, objective, 0, bits=bits, start=start)), 1)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_wide_band_needs_only_a_few_copies_of_its_channels(objective):
    paths = draw_band(np.random.default_rng(11), 4096, elements=16)
    best(centre(paths), objective, bits=1)
    tracemalloc.start()
    best(paths, objective, bits=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * sum(path.nbytes for path in paths)


def test_the_warm_up_loads_every_kernel_that_a_band_needs():
    code = """
import sys
import numpy as np, risce
from numba.core.dispatcher import Dispatcher
from risce.receiver.warm_up import warm_up_rates, warm_up_steering

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("risce.beamforming.")]
    items = [item for module in modules for item in vars(module).values()]
    return [len(item.signatures) for item in items if isinstance(item, Dispatcher)]

warm_up_rates()
for states in (None, np.array([1, -1])):
    warm_up_steering(states)
    before = loaded()
    band = np.random.default_rng(0).normal(size=(30, 5, 5)).astype(np.complex64).swapaxes(1, 2)
    for objective in ("rate", "gain"):
        for start in (None, np.ones(5)):
            risce.optimize_phases(band, band[0], 1.0, objective, direct=band, states=states, start=start)
    risce.sum_rate(band, risce.precoder(band, "zf")[0], 1.0)
    assert loaded() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=200)


@pytest.mark.parametrize(
    ("function", "shapes", "words"),
    [
        (best, [(5, 2, 4), (6, 4, 3), (2, 3)], "5 in ris_to_bs, 6 in users_to_ris; give"),
        (best, [(5, 2, 4), (5, 4, 3), (4, 2, 3)], "4 in direct"),
        (best, [(2, 4, 5), (4, 3, 5), (2, 3)], "frequency axis first"),
        (best, [(1, 5, 2, 4), (4, 3), (2, 3)], r"or \(subcarriers, antennas, elements\)"),
        (best, [(0, 2, 4), (4, 3), (2, 3)], "must have shape"),
        (lambda arrays: risce.precoder(*arrays, "zf"), [(2, 2, 2, 2)], "must have shape"),
        (lambda arrays: risce.sum_rate(*arrays, 1), [(5, 2, 3), (4, 2, 3)], "same shape"),
        (lambda arrays: risce.sum_rate(*arrays, 1), [(2, 3), (4, 2, 3)], "only the weights"),
        (lambda arrays: sinr(*arrays, 1), [(5, 2, 3), (4, 2, 3)], "do not fit"),
    ],
)
def test_bad_shapes_get_a_clear_error(function, shapes, words):
    with pytest.raises(risce.RisceError, match=words):
        function([np.ones(shape) for shape in shapes])


def test_rows_of_unequal_length_get_a_clear_error():
    with pytest.raises(risce.RisceError, match="array of numbers"):
        risce.precoder([[[1, 2], [3]]], "zf")
