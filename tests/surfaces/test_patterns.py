import numpy as np
import pytest

from risce import RisceError
from risce.settings.surface import SurfaceSettings
from risce.surfaces import open_surface
from risce.surfaces.patterns import read_pattern

STATES = [0, 0, 1, 0, 1, 1, 1, 1, 0, 0, 0, 1]


@pytest.fixture
def read(tmp_path):
    def read(text, settings=None, encoding="utf-8"):
        (tmp_path / "p.txt").write_bytes(text.encode(encoding))
        surface = open_surface("simulated" if settings else "simulated:3x4", settings)
        return read_pattern(tmp_path / "p.txt", surface, settings).tolist()

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0,0,1,0\r\n1,1,1,1\r\n0,0,0,1\r\n",
        "0;0;1;0\n1;1;1;1\n0;0;0;1",
        "Beam 2\n0 0 1 0\n1 1 1 1\n0 0 0 1",
        "0,1,2,3\n0,0,1,0\n1,1,1,1\n0,0,0,1",
        "0,1,2,3,4\n1,0,0,1,0\n2,1,1,1,1\n3,0,0,0,1",
        "# left wall\n0010\n1111 # middle\n0001\n",
        "001011110001",
        "\n".join("001011110001"),
        "!0x2f1\n",
        "#0X2F1\r\n",
        "# left wall\n0x2F1",
        "2f1",
    ],
)
def test_every_form_gives_the_same_states(read, text, encoding):
    assert read(text, encoding=encoding) == STATES


@pytest.mark.parametrize("kind", [bool, np.int64, np.float32, complex])
@pytest.mark.parametrize("shape", [(3, 4), (12,)])
def test_npy(tmp_path, kind, shape):
    np.save(tmp_path / "p.npy", np.array(STATES, kind).reshape(shape))
    assert read_pattern(tmp_path / "p.npy", open_surface("simulated:3x4")).tolist() == STATES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("001\n011\n110\n001", "4 x 3 values, but the surface takes 3 x 4"),
        ("0,0,1,0\n1,1,-1,1\n0,0,0,1", "row 2, column 3 holds -1"),
        ("0,0,1,0\n1,1,1,1\n0,0.5,0,1", "row 3, column 2 holds 0.5"),
        ("0,0,1,0\n" * 4, "4 x 4 values"),
        ("0x2F", "2 hex digits"),
        ("0x2F1\n0x2F1", "2 hex strings"),
        ("101", "could be hex"),
    ],
)
def test_doubtful_files_are_refused(read, text, message):
    with pytest.raises(RisceError, match=message):
        read(text)


def test_a_link_wires_grids_but_only_masks_a_hex_string(read):
    settings = SurfaceSettings(rows=2, columns=4, bits=1, group=(1, 2), dead=[(0, 1)], order="snake")
    assert read("10\n10", settings) == read("1100\n1100", settings) == [1, 0, 0, 0, 0, 0, 1, 1]
    assert read("0xF8", settings) == [1, 0, 1, 1, 1, 0, 0, 0]


def test_ten_is_a_state_of_a_four_bit_surface(read):
    assert read("10\n11", SurfaceSettings(rows=2, columns=1, bits=4)) == [10, 11]
