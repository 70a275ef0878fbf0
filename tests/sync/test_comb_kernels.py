"""The compiled parts of wideband frame sync, against plain forms."""

import numpy as np
import pytest

from risce.sync.combs.kernels import delayed, energies, packed
from risce.sync.combs.separation import Separator, neighbour_products
from risce.sync.combs.timing import running_sums, weigh_samples
from risce.waveform.combs import make_combs
from support import gaussian, nmse

# The second has gaps in its grid, and the third a period that is no power of two.
SIZES = [(2, 52, 256), (3, 12, 256), (5, 7, 90)]


def tone_waves(combs, offsets, users):
    """(U, L, T): each tone as it arrives."""
    frequencies = combs.frequencies[users] + offsets[users, None]
    waves = np.exp(1j * frequencies[:, :, None] * np.arange(combs.length))
    return waves * combs.codes[users, :, None] / np.sqrt(combs.bins.shape[1])


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("first_heard", [0, 1])
def test_windows_are_sums_of_tones_and_are_taken_apart_again(size, first_heard):
    rng = np.random.default_rng(0)
    combs = make_combs(*size)
    users = np.arange(first_heard, size[0])
    offsets = rng.uniform(-1, 1, size[0]) / combs.length
    values = gaussian(rng, len(users), 5, 3, size[1])
    windows = np.einsum("uskl,ult->skt", values, tone_waves(combs, offsets, users))
    separator = Separator(combs, offsets, users)
    assert nmse(separator.synthesise(values), windows) < 1e-12
    assert nmse(separator.analyse(windows), values) < 1e-12


def test_each_slot_gets_its_own_delay():
    rng = np.random.default_rng(1)
    values = gaussian(rng, 2, 5, 3, 11)
    frequencies = rng.uniform(-3, 3, (2, 11))
    lags = rng.uniform(-2e4, 2e4, (2, 5))
    expected = values * np.exp(-1j * np.einsum("ul,us->usl", frequencies, lags))[:, :, None]
    assert nmse(delayed(packed(values), frequencies, lags), expected) < 1e-12


def test_tones_on_either_side_of_a_gap_are_no_neighbours():
    values = gaussian(np.random.default_rng(2), 2, 4, 3, 5)
    steps = np.array([[0, 1, 3, 4, 5], [0, 2, 3, 5, 7]])
    expected = [
        sum(values[user, ..., tone + 1] * values[user, ..., tone].conj() for tone in lower_tones)
        for user, lower_tones in enumerate([(0, 2, 3), (1,)])
    ]
    assert nmse(neighbour_products(values, steps), np.array(expected)) < 1e-12


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_energies_neither_overflow_nor_vanish(scale):
    values = scale * gaussian(np.random.default_rng(3), 4, 3, 37)
    np.testing.assert_allclose(energies(values), np.sum(np.abs(values) ** 2, axis=(1, 2)), rtol=1e-6)


def test_the_evidence_for_a_switch():
    rng = np.random.default_rng(4)
    blocks, steady, alternating = packed(gaussian(rng, 3, 6, 3 * 10))
    sequence = rng.uniform(-1, 1, 6)
    evidence, energy, misfit = weigh_samples(blocks, steady, alternating, sequence, 10)
    expected = (alternating.conj() * (blocks - steady)).real.reshape(6, 3, 10).sum(axis=1).ravel()
    np.testing.assert_allclose(evidence, expected, atol=1e-5)
    assert energy == pytest.approx(np.linalg.norm(alternating) ** 2, rel=1e-5)
    assert misfit == pytest.approx(np.linalg.norm(blocks - steady - sequence[:, None] * alternating) ** 2, rel=1e-5)
    np.testing.assert_allclose(running_sums(evidence, 1.0), np.cumsum([0, *expected.clip(-1, 1)]), atol=1e-4)
