"""GNU Radio's convolutional code and constellations, called on arrays."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from gnuradio import digital, fec
from risce._arrays import Array, power
from risce.modem.coding import MOST_BYTES, TAIL_BITS

# The code of Wi-Fi, DVB and CCSDS, which VOLK decodes with vector instructions.
_CODE = 8 * MOST_BYTES, TAIL_BITS + 1, 2, [109, 79]
_FIRST_STATE = 0

# The coders' bindings take a pointer only as a capsule.
_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


class StockCodeParts:
    """`modem.coding.CodeParts`. The coders keep state, so each block has its own."""

    def __init__(self) -> None:
        self._encoder = fec.cc_encoder_make(*_CODE, _FIRST_STATE, fec.CC_TERMINATED, False)
        self._decoder = fec.cc_decoder.make(*_CODE, _FIRST_STATE, -1, fec.CC_TERMINATED, False)

    def encode(self, bits: Array) -> Array:
        return _run(self._encoder, len(bits), bits)

    def decode(self, soft_bits: Array) -> Array:
        return _run(self._decoder, len(soft_bits) // 2 - TAIL_BITS, soft_bits)

    def points(self, bits: int) -> Array:
        return _points(bits)


def _run(coder: Any, data_bits: int, given: Array) -> Array:
    coder.set_frame_size(data_bits)
    given = np.ascontiguousarray(given, np.uint8)
    if len(given) != coder.get_input_size():  # The coder would read beyond the array.
        raise ValueError(f"the coder takes {coder.get_input_size()} bits, not {len(given)}")
    made = np.empty(coder.get_output_size(), np.uint8)
    coder.generic_work(_new_capsule(given.ctypes.data, None, None), _new_capsule(made.ctypes.data, None, None))
    return made


@cache
def _points(bits: int) -> Array:
    if bits == 1:
        points = np.array(digital.constellation_bpsk().points())
    else:
        points = np.array(digital.make_non_differential_constellation(2**bits, gray_coded=True))
    return (points / np.sqrt(power(points).mean())).astype(np.complex64)
