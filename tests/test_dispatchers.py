"""Kernels on a Numba whose internals are not those that gr-risce knows."""

import subprocess
import sys

from risce import _dispatchers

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
    assert _dispatchers._has_known_internals(), "compiling is slower on this Numba; adapt _dispatchers.py to it"


def test_plain_dispatchers_take_over_from_unknown_internals():
    # Numba's own code keeps working, since it took the class when it was imported.
    assert subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).split() == ["42", "False", "1"]
