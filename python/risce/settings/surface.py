"""The [surface] table."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from risce._arrays import Array
from risce.settings.table import MAX_ELEMENTS, FileName, Keyword, Real, Table, Whole

MAX_BITS = 4
"""Rounding to this many bits costs under 0.1 dB, so a finer surface counts as continuous."""
PATTERN_KEYS = {"rows", "columns", "bits", "states", "group", "dead", "order"}
"""The keys that give a pattern its meaning. The driver is not one: a port's name may change between runs."""
_STATE_COUNTS = [2**bits for bits in range(1, MAX_BITS + 1)]
# States that agree to this many decimals differ by rounding alone, as 0 and 360 degrees do.
_DISTINCT_DECIMALS = 9
# Rounding to this many decimals makes 1, j, -1 and -j exact.
_EXACT_DECIMALS = 15

_Side = Annotated[Whole, Field(ge=1, le=MAX_ELEMENTS)]
_Index = Annotated[Whole, Field(ge=0)]
_State = tuple[Annotated[Real, Field(ge=0, le=100)], Real]


class SurfaceSettings(Table):
    """[surface]: the grid of elements, the states that they can take, and the driver that sets them."""

    rows: _Side = 8
    columns: _Side = 8
    bits: Annotated[Whole, Field(ge=1, le=MAX_BITS)] | None = None
    states: tuple[_State, ...] | None = None
    group: tuple[_Side, _Side] = (1, 1)
    dead: tuple[tuple[_Index, _Index], ...] = ()
    order: Annotated[Literal["rows", "columns", "snake"], Keyword] | tuple[_Index, ...] = "rows"
    driver: str | None = None
    server_key: FileName | None = None
    secret_key: FileName | None = None

    @model_validator(mode="after")
    def _check(self) -> "SurfaceSettings":
        size = self.rows * self.columns
        if size > MAX_ELEMENTS:
            raise ValueError(f"rows x columns is {size} elements, above the limit of {MAX_ELEMENTS}; use fewer")
        if self.rows % self.group[0] or self.columns % self.group[1]:
            raise ValueError(f"group {list(self.group)} must divide the {self.rows} rows and {self.columns} columns")
        if any(row >= self.rows or column >= self.columns for row, column in self.dead):
            raise ValueError("dead lists [row, column] pairs counted from 0, and one lies outside the surface")
        if isinstance(self.order, tuple) and sorted(self.order) != list(range(size)):
            raise ValueError(f"order must be 'rows', 'columns', 'snake', or list each of 0 to {size - 1} once")
        if self.states is not None:
            self._check_states(len(self.states))
        return self

    def _check_states(self, count: int) -> None:
        allowed = _STATE_COUNTS if self.bits is None else [2**self.bits]
        if count not in allowed:
            raise ValueError(f"states needs 2^bits pairs of [magnitude, degrees], not {count}")
        rounded = np.round(self.coefficients(), _DISTINCT_DECIMALS)  # type: ignore[arg-type]
        if len(np.unique(rounded)) < count:
            raise ValueError("states lists the same coefficient twice; give each state's own [magnitude, degrees]")

    @property
    def shape(self) -> tuple[int, int]:
        """The grid of controlled elements, each of which is one group."""
        return self.rows // self.group[0], self.columns // self.group[1]

    @property
    def elements(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def state_bits(self) -> int:
        """The bits of an element's state, whether `bits` or `states` gives them; 0 for continuous phases."""
        if self.states is not None:
            return len(self.states).bit_length() - 1
        return self.bits or 0

    def coefficients(self) -> Array | None:
        """The reflection coefficient of each state; None for continuous phases."""
        if self.states is not None:
            magnitudes, degrees = np.transpose(self.states)
            return magnitudes * np.exp(1j * np.radians(degrees))
        return None if self.bits is None else uniform_states(self.bits)


def uniform_states(bits: int) -> Array:
    """2^bits unit coefficients, evenly spaced from 1."""
    count = 2**bits
    return np.round(np.exp(2j * np.pi * np.arange(count) / count), _EXACT_DECIMALS)
