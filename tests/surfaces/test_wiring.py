import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from risce import RisceError
from risce.settings.surface import SurfaceSettings
from risce.surfaces import Wiring


@pytest.mark.parametrize(
    ("order", "sent"),
    [
        ("rows", [0, 1, 2, 3, 4, 5]),
        ("columns", [0, 3, 1, 4, 2, 5]),
        ("snake", [0, 1, 2, 5, 4, 3]),
        ([1, 2, 0, 4, 5, 3], [1, 2, 0, 4, 5, 3]),
    ],
)
def test_the_documented_orders(order, sent):
    wiring = Wiring(SurfaceSettings(rows=2, columns=3, bits=3, order=order))
    assert wiring.to_device(np.exp(2j * np.pi * np.arange(6) / 8)).tolist() == sent


@given(st.data())
def test_any_wiring_agrees_with_a_plain_loop_and_comes_back(data):
    high, wide, down, across, bits = (data.draw(st.integers(1, 3)) for _ in range(5))
    rows, columns = high * down, wide * across
    order = data.draw(st.permutations(range(rows * columns)))
    dead = data.draw(st.lists(st.tuples(st.integers(0, rows - 1), st.integers(0, columns - 1)), max_size=4))
    settings = SurfaceSettings(rows=rows, columns=columns, bits=bits, group=(high, wide), dead=dead, order=order)
    states = np.random.default_rng(data.draw(st.integers(0, 99))).integers(2**bits, size=(2, down, across))
    sent, back = np.zeros((2, rows * columns), int), np.zeros_like(states)
    for index, position in enumerate(order):
        row, column = divmod(position, columns)
        if (row, column) not in dead:
            sent[:, index] = back[:, row // high, column // wide] = states[:, row // high, column // wide]
    wiring, turn = Wiring(settings), 2j * np.pi / 2**bits
    assert np.array_equal(wiring.to_device(np.exp(turn * states.reshape(2, -1))), sent)
    assert np.allclose(wiring.from_device(sent), np.exp(turn * back.reshape(2, -1)))
    assert np.allclose(wiring.from_device(sent[0]), np.exp(turn * back[0].ravel()))


def test_measured_states_are_used():
    wiring = Wiring(SurfaceSettings(rows=1, columns=2, states=[[0.5, 100], [0.6, 8]]))
    pattern = [0.6 * np.exp(1j * np.radians(8)), 0.5 * np.exp(1j * np.radians(100))]
    assert wiring.to_device(pattern).tolist() == [1, 0]
    assert np.allclose(wiring.from_device([1, 0]), pattern)


def test_what_cannot_be_wired():
    with pytest.raises(RisceError, match="set bits"):
        Wiring(SurfaceSettings())
    wiring = Wiring(SurfaceSettings(rows=2, columns=2, bits=1, group=(1, 2)))
    with pytest.raises(RisceError, match="controls 2 elements"):
        wiring.to_device([1, 1, 1, 1])
    with pytest.raises(RisceError, match="element 1 are in different states"):
        wiring.from_device([1, 1, 0, 1])
