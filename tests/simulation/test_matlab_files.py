"""Channel files as MATLAB and Octave users save them."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from risce import Link, RisceError
from risce.simulation.propagator import Propagator

RNG = np.random.default_rng(0)
SHAPES = {"ris_to_bs": (2, 6), "users_to_ris": (6, 2), "direct": (2, 2)}
HOPS = {name: RNG.normal(size=(*shape, 2)) @ [1, 1j] for name, shape in SHAPES.items()}
TRANSPOSED = {name: values.T for name, values in HOPS.items()}


def save_73(path, variables):
    def store(group, members):
        for name, value in members.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
            else:
                group[name] = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def truth(path):
    link = Link(antennas=2, users=2, surface={"rows": 2, "columns": 3}, simulation={"channel": str(path)})
    return Propagator(link).truth


@pytest.mark.parametrize("save", [savemat, save_73])
@pytest.mark.parametrize(
    "variables", [HOPS, TRANSPOSED, {"channels": HOPS}, {"run": {"channels": TRANSPOSED}, "note": np.ones((1, 3))}]
)
def test_every_form_gives_the_same_channels(tmp_path, save, variables):
    savemat(tmp_path / "plain.mat", HOPS)
    save(tmp_path / "other.mat", variables)
    expected = truth(tmp_path / "plain.mat")
    found = truth(tmp_path / "other.mat")
    for name in HOPS:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"near": HOPS, "far": HOPS}, "near.ris_to_bs"),
        (HOPS | {"ris_to_bs": HOPS["ris_to_bs"].T}, "direct is square"),
        ({"ris_to_bs": np.ones((6, 9)), "users_to_ris": np.ones((9, 6))}, "give 6 elements"),
        ({"channels": np.array([HOPS, HOPS])}, "cell arrays"),
    ],
)
def test_an_ambiguous_file_is_refused(tmp_path, variables, words):
    savemat(tmp_path / "channels.mat", variables)
    with pytest.raises(RisceError, match=words):
        truth(tmp_path / "channels.mat")


@pytest.mark.parametrize(("text", "words"), [("# Created by Octave 7.3.0\n", "save -v7"), ("  1.0e+00 2\n", "-ascii")])
def test_text_is_refused_with_the_way_to_save_it(tmp_path, text, words):
    (tmp_path / "channels.mat").write_text(text)
    with pytest.raises(RisceError, match=words):
        truth(tmp_path / "channels.mat")
