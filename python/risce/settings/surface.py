"""The [surface] table."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from risce._arrays import Array
from risce.settings.table import MAX_ELEMENTS, Keyword, Real, Table, Whole, keyword_or_file

_Side = Annotated[Whole, Field(ge=1, le=MAX_ELEMENTS)]
_Index = Annotated[Whole, Field(ge=0)]
_File = Annotated[str, keyword_or_file()]
_State = tuple[Annotated[Real, Field(ge=0, le=100)], Real]


class SurfaceSettings(Table):
    rows: _Side = 8
    columns: _Side = 8
    bits: Annotated[Whole, Field(ge=1, le=4)] | None = None
    states: tuple[_State, ...] | None = None
    group: tuple[_Side, _Side] = (1, 1)
    dead: tuple[tuple[_Index, _Index], ...] = ()
    order: Annotated[Literal["rows", "columns", "snake"], Keyword] | tuple[_Index, ...] = "rows"
    driver: str | None = None
    server_key: _File | None = None
    secret_key: _File | None = None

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
        if count not in (2, 4, 8, 16) or (self.bits is not None and count != 2**self.bits):
            raise ValueError(f"states needs 2^bits pairs of [magnitude, degrees], not {count}")
        if len(np.unique(np.round(self.coefficients(), 9))) < count:  # type: ignore[arg-type]
            raise ValueError("states lists the same coefficient twice; give each state's own [magnitude, degrees]")

    @property
    def shape(self) -> tuple[int, int]:
        """The grid of controlled elements, each of which is one group."""
        return self.rows // self.group[0], self.columns // self.group[1]

    @property
    def elements(self) -> int:
        return self.shape[0] * self.shape[1]

    def coefficients(self) -> Array | None:
        """The reflection coefficient of each state; None for continuous phases."""
        if self.states is not None:
            magnitudes, degrees = np.transpose(self.states)
            return magnitudes * np.exp(1j * np.radians(degrees))
        return None if self.bits is None else uniform_states(self.bits)


def uniform_states(bits: int) -> Array:
    """2^bits unit coefficients, evenly spaced from 1."""
    return np.round(np.exp(2j * np.pi * np.arange(2**bits) / 2**bits), 15)
