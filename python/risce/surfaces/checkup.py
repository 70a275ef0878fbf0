"""Checks of a surface: does it hold what it was sent, and how fast does it switch?"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.surfaces.base import Surface

# A pattern that is spoilt on the wire gets through on another try; one that keeps failing shows a fault.
_SENDS = 3


@dataclass
class Checkup:
    """What `check_surface` found: the switching times, and which patterns and elements read back wrong."""

    seconds: list[float] = field(default_factory=list)
    """From the call of `apply` to its return, for each pattern."""
    read_back: int = 0
    mismatches: int = 0
    wrong_elements: set[int] = field(default_factory=set)


def apply_and_verify(surface: Surface, states: Array) -> bool:
    """Apply `states` until they read back, since a wire may have no checksum. False if there is no readback."""
    for _ in range(_SENDS):
        surface.apply(states)
        if (held := surface.read()) is None:
            return False
        wrong = np.count_nonzero(np.ravel(held) != states)
        if not wrong:
            return True
    raise RisceError(
        f"{wrong} of {states.size} elements still read back wrong after {_SENDS} tries; "
        "check the cable, and that nothing else drives the surface"
    )


def check_surface(surface: Surface, patterns: int, alive: Array | bool = True) -> Checkup:
    """Time and read back `patterns` patterns, then restore the one that the surface held."""
    result = Checkup()
    before = surface.read()
    for pattern in islice(_test_patterns(surface), patterns):
        states = pattern * alive
        start = time.perf_counter()
        surface.apply(states)
        result.seconds.append(time.perf_counter() - start)
        if (held := surface.read()) is not None:
            wrong = np.flatnonzero(np.ravel(held) != states)
            result.read_back += 1
            if wrong.size:
                result.mismatches += 1
            result.wrong_elements.update(wrong.tolist())
    if before is not None:
        surface.apply(before)
    return result


def _test_patterns(surface: Surface) -> Iterator[Array]:
    """Each state on all elements, which finds stuck ones; then random patterns, which find swapped ones."""
    size = surface.shape[0] * surface.shape[1]
    rng = np.random.default_rng(0)
    for state in reversed(range(2**surface.bits)):
        yield np.full(size, state, np.uint8)
    while True:
        yield rng.integers(2**surface.bits, size=size, dtype=np.uint8)
