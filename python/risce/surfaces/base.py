"""What every surface driver does."""

import math
from abc import ABC, abstractmethod
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array
from risce._errors import RisceError

_Self = TypeVar("_Self", bound="Surface")


class Surface(ABC):
    """A device that holds one state for each element. Use it from one thread at a time."""

    shape: tuple[int, int]
    """The device's rows and columns."""
    bits: int = 1
    """An element's states run from 0 to 2^bits - 1."""
    retries: int = 0
    """How often a message had to be sent again."""
    restarts: int = 0
    """How often the device was seen to start afresh. It may have dropped its pattern each time."""

    @abstractmethod
    def apply(self, states: ArrayLike) -> None:
        """Set every element, in the device's order, and return once the pattern is latched."""

    def read(self) -> Array | None:
        """The states in force, as a vector; None if the device cannot tell."""
        return None

    def close(self) -> None:  # noqa: B027
        """Let go of the device, which keeps its pattern."""

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def state_vector(states: ArrayLike, shape: tuple[int, int], bits: int) -> Array:
    """Return `states`, a vector or a grid of `shape`, as a new vector of bytes."""
    try:
        values = np.asarray(states)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biufc":
        raise RisceError("a pattern must be an array of numbers, with one state for each element")
    if values.shape not in (shape, (shape[0] * shape[1],)):
        raise RisceError(f"the surface takes {shape[0]} x {shape[1]} states, not an array of shape {values.shape}")
    values = values.ravel()
    wrong = np.flatnonzero(~np.isin(values, np.arange(2**bits)))
    if wrong.size:
        row, column = divmod(wrong[0], shape[1])
        raise RisceError(
            f"row {row + 1}, column {column + 1} holds {values[wrong[0]]:g}, which is not a state; "
            f"a {bits}-bit surface takes whole numbers from 0 to {2**bits - 1}"
        )
    return values.real.astype(np.uint8)


def to_hex(states: Array) -> str:
    """One-bit states as hex digits. The first element is the top bit of the first digit."""
    digits = np.packbits(states).tobytes().hex().upper()
    return digits[: math.ceil(len(states) / 4)]


def from_hex(digits: str) -> Array:
    whole_bytes = digits + "0" if len(digits) % 2 else digits
    states = np.unpackbits(np.frombuffer(bytes.fromhex(whole_bytes), np.uint8))
    return states[: 4 * len(digits)]
