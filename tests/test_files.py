import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from risce import RisceError
from risce._files import atomic_write, parse_table, read_table, read_text

TABLE = [[1, 0, 1], [0, 0, 1]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(f"Größe{line_end}1 2{line_end}".encode(encoding))
    assert read_text(tmp_path / "a", 100) == "Größe\n1 2\n"


@pytest.mark.parametrize(
    "text",
    [
        "1;0;1;;\n;;;;\n0;0;1;;\n;;;;",
        "1,0;0,0;1,0\n0,0;0,0;1,0",
        '"1", "0", "1"\n"0", "0", "1"',
        "Left wall; second try\n1 0 1\n0 0 1",
        "Pattern 3\n1 0 1\n0 0 1",
        "a,b,c\n1,0,1 # first\n# none\n0,0,1",
        ",0,1,2\n0,1,0,1\n1,0,0,1",
        "```csv\n1,0,1\n0,0,1\n```",
        "TRUE\tFALSE\tTRUE\nFalse\tFalse\tTrue",
    ],
)
def test_tables_as_people_write_them(text):
    assert parse_table(text, "f").tolist() == TABLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#N/A,0,1\n0,0,1", "line 1: '#N/A' is not a number"),
        ("1,0,1\n#DIV/0!,0,1\n0,0,1", "line 2: '#DIV/0!' is not a number"),
        ("NaN,NaN,1\n0,0,1", "line 1: 'NaN' is not a number"),
        ("1,,1\n0,0,1", "line 1: the cell is empty; put a number in column 2"),
        ("1,0,1\n0,0", "line 2: 2 values"),
        ("1,0,1\n0,0,1\n1", "line"),
        ("1;0;1\n0,0,1", "line"),
        ("", "no numbers"),
    ],
)
def test_a_spoilt_row_is_named_and_never_dropped(text, message):
    with pytest.raises(RisceError, match=message):
        parse_table(text, "f")


@given(
    table=arrays(
        complex, array_shapes(min_dims=2, max_dims=2), elements=st.complex_numbers(max_magnitude=1e9, allow_nan=False)
    ),
    delimiter=st.sampled_from(",;\t "),
)
def test_what_numpy_writes_reads_back(tmp_path, table, delimiter):
    np.savetxt(tmp_path / "t.csv", table, delimiter=delimiter)
    assert np.array_equal(read_table(tmp_path / "t.csv"), table)


def test_pickles_and_oversized_files_are_refused(tmp_path):
    np.save(tmp_path / "p.npy", np.array([{}], object))
    with pytest.raises(RisceError, match="plain arrays"):
        read_table(tmp_path / "p.npy")
    with pytest.raises(RisceError, match="larger than"):
        read_text(tmp_path / "p.npy", 10)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyError), atomic_write(tmp_path / "a", force=True) as temporary:
        temporary.write_text("half")
        raise KeyError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
