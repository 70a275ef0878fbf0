"""The dispatchers compute what Numba's own do, and give way on a Numba whose internals they do not know."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.errors import NumbaError

from risce import _dispatchers, _numba_internals
from risce._compiled import borrowing

PROGRAM = """
from numba.core import codegen
del codegen.JITCodeLibrary
from risce._dispatchers import Kernel, make_kernel
from risce._compiled import compiled_in_kernels

@compiled_in_kernels
def double(value):
    return 2 * value

@make_kernel
def answer(value):
    return double(value)

print(answer(21), isinstance(answer, Kernel), len(answer.signatures))
"""


def test_this_numba_s_internals_are_known():
    assert _numba_internals.HAS_KNOWN_INTERNALS, "compiling is slower on this Numba; adapt _numba_internals.py to it"


def test_plain_dispatchers_take_over_from_unknown_internals():
    # Numba's own code keeps working, since it took the class when it was imported.
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).split() == ["42", "False", "1"]


def products(first, second):
    running = first
    running *= second
    return first * second, running, first**2, second**2, first**3


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (1 + 2j, 3 - 5j),
        (np.complex64(1 + 2j), np.complex64(3 - 5j)),
        (np.complex64(1 + 2j), np.float32(-1.5)),
        (-1.5, np.complex64(3 - 5j)),
        (np.int8(-100), np.uint8(200)),
    ],
)
def test_products_and_squares_are_numba_s(first, second):
    ours = _dispatchers.make_kernel(products)
    plain = numba.njit(products)
    assert ours(first, second) == pytest.approx(plain(first, second), rel=1e-6)
    assert ours.nopython_signatures == plain.nopython_signatures


def test_a_borrowing_function_counts_no_references():
    @_dispatchers.make_kernel
    @borrowing
    def second(values):
        return values[1:][0]

    assert second(np.arange(3.0)) == 1
    assert "NRT_" not in second.inspect_llvm(second.signatures[0])


def test_a_borrowing_function_cannot_allocate():
    @_dispatchers.make_kernel
    @borrowing
    def length(size):
        return len(np.empty(size))

    with pytest.raises(NumbaError):
        length(3)
