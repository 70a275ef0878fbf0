import numpy as np
import pmt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from risce import RisceError
from risce.blocks.pmts import serialised_message
from risce.network.pmt_wire import Pair, Unsigned, decode, encode

SCALARS = (
    st.none() | st.booleans() | st.integers(-(2**62), 2**62) | st.floats(allow_nan=False) | st.text("abcé", max_size=4)
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.tuples(inner, inner) | st.dictionaries(st.text("ab"), inner, min_size=1), max_leaves=6
)


@given(VALUES)
def test_values_pass_through_gnu_radio_unchanged(value):
    assert decode(pmt.serialize_str(pmt.deserialize_str(encode(value))))[0] == value


def test_types_are_the_ones_that_gnu_radio_means():
    assert pmt.equal(
        pmt.deserialize_str(encode(Pair(Unsigned(3), 0.5))), pmt.cons(pmt.from_uint64(3), pmt.from_double(0.5))
    )
    assert pmt.c32vector_elements(pmt.deserialize_str(serialised_message(np.array([[1 + 2j], [3]])))) == [1 + 2j, 3]
    assert decode(pmt.serialize_str(pmt.init_s16vector(2, [-1, 2])))[0].tolist() == [-1, 2]


def test_every_truncation_is_refused():
    data = encode({"name": np.arange(4, dtype=np.complex64), "time": (Unsigned(1), 0.25)})
    for length in range(len(data)):
        with pytest.raises(RisceError):
            decode(data[:length])


def test_only_bytes_from_the_network_have_a_limit_on_their_values():
    data = encode(list(range(5000)))
    assert decode(data)[0] == list(range(5000))
    with pytest.raises(RisceError):
        decode(data, max_values=4096)
