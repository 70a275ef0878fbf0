import numpy as np
import pytest
from scipy.io import savemat

from risce import Link, RisceError
from risce.simulation.channel_model import ChannelModel
from support import db, gaussian


def model(**simulation):
    return ChannelModel(Link(simulation=simulation), np.random.default_rng(0))


def test_each_hop_has_its_own_coherence_time():
    fading, correlations = model(user_coherence_time=2.0), []
    first = fading.channels.ris_to_bs
    for _ in range(200):
        before = fading.channels.users_to_ris
        fading.advance(1.0)
        correlations.append(np.mean(before.conj() * fading.channels.users_to_ris).real)
    assert np.mean(correlations) == pytest.approx(np.exp(-0.5), abs=0.03)
    np.testing.assert_array_equal(fading.channels.ris_to_bs, first)


def test_a_line_of_sight_follows_the_geometry():
    channels = model(channel="rician", rician_k_db=100, user_directions=[[30, 0], [0, 0]]).channels
    np.testing.assert_allclose(channels.users_to_ris[:4, 0], [1, 1j, -1, -1j], atol=1e-3)
    assert np.linalg.matrix_rank(channels.ris_to_bs, tol=1e-2) == 1


def test_the_direct_path_is_set_against_the_surfaces():
    channels = model(direct_db=20).channels
    assert db(np.sum(np.abs(channels.direct) ** 2) / np.sum(np.abs(channels.cascade) ** 2)) == pytest.approx(20)


@pytest.mark.parametrize("name", ["channels.npz", "channels.mat"])
def test_a_file_gives_the_chosen_users_and_blockage(tmp_path, name):
    rng, path = np.random.default_rng(1), tmp_path / name
    arrays = {
        "ris_to_bs": gaussian(rng, 4, 64),
        "users_to_ris": gaussian(rng, 64, 5),
        "direct": gaussian(rng, 4, 5),
    }
    np.savez(path, **arrays) if name.endswith("npz") else savemat(path, arrays)
    channels = model(channel=str(path), file_users=[4, 1], blockage_db=20).channels
    np.testing.assert_allclose(channels.users_to_ris, arrays["users_to_ris"][:, [4, 1]])
    np.testing.assert_allclose(channels.direct, arrays["direct"][:, [4, 1]] / 10)
    assert not model(channel=str(path)).channels.direct.any()
    with pytest.raises(RisceError, match="file_users"):
        model(channel=str(path), file_users=[5, 1])


def test_a_pickled_file_is_refused(tmp_path):
    np.savez(tmp_path / "channels.npz", ris_to_bs=np.array([{}]), users_to_ris=np.ones((64, 2)))
    with pytest.raises(RisceError, match="plain arrays"):
        model(channel=str(tmp_path / "channels.npz"))
