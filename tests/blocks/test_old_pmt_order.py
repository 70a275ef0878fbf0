"""GNU Radio before 3.10.5 serialises each item of a c32vector as one 64-bit number, which swaps I and Q."""

import re
import struct

import numpy as np
import pmt
import pytest

from risce.blocks import pmts
from risce.network.pmt_wire import ComplexForm, Pair, decode, encode

VALUES = np.array([1 + 2j, -3 + 0.1j], np.complex64)
C32_START = b"\x0a\x0a" + struct.pack(">I", len(VALUES)) + b"\x01\x00"


def with_words_swapped(data):
    """Turns the bytes of one release into those of the other, for short c32vectors."""
    swapped = bytearray(data)
    for start in re.finditer(rb"\x0a\x0a\0\0\0(.)\x01\0", data):
        words = np.frombuffer(data, ">u4", 2 * ord(start[1]), start.end()).reshape(-1, 2)
        swapped[start.end() : start.end() + words.nbytes] = words[:, ::-1].tobytes()
    return bytes(swapped)


@pytest.fixture(params=["installed release", "other release"], autouse=True)
def release(request, monkeypatch):
    if request.param == "other release":
        read, write = pmt.deserialize_str, pmt.serialize_str
        monkeypatch.setattr(pmt, "deserialize_str", lambda data: read(with_words_swapped(data)))
        monkeypatch.setattr(pmt, "serialize_str", lambda value: with_words_swapped(write(value)))
    pmts._installed_form.cache_clear()
    yield
    pmts._installed_form.cache_clear()


def test_a_stock_block_reads_our_pdu():
    message = pmt.deserialize_str(pmts.serialised_message(Pair({"direct": VALUES}, VALUES)))
    assert pmt.c32vector_elements(pmt.cdr(message)) == VALUES.tolist()
    assert pmts.entry(pmt.car(message), "direct").tolist() == VALUES.tolist()


@pytest.mark.parametrize("make", [pmt.init_c32vector, pmt.init_c64vector])
def test_we_read_a_stock_block_s_pdu(make):
    message = pmt.cons(pmt.PMT_NIL, make(len(VALUES), VALUES.tolist()))
    assert pmts.from_pmt(message).second.tolist() == VALUES.tolist()


def test_a_tag_is_right_in_this_process_and_after_a_stock_zmq_sink():
    tag = pmts.to_pmt({"coefficients": VALUES})
    received, _ = decode(pmt.serialize_str(tag))
    for reading in (pmt.to_python(tag), pmts.from_pmt(tag), received):
        assert reading["coefficients"].tolist() == VALUES.tolist()


def test_a_message_that_becomes_a_tag_is_right_after_a_stock_zmq_sink():
    tag = pmts.message_as_tag(pmt.deserialize_str(pmts.serialised_message(VALUES)))
    received, _ = decode(pmt.serialize_str(tag))
    assert received.tolist() == VALUES.tolist()


def test_the_wire_has_the_real_part_first():
    assert encode(VALUES) == C32_START + struct.pack(">4f", 1, 2, -3, 0.1)
    assert encode(VALUES, ComplexForm.IMAGINARY_FIRST) == C32_START + struct.pack(">4f", 2, 1, 0.1, -3)
