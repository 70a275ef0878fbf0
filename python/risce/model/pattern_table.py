"""Many patterns in little memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from risce._arrays import Array

# A block of this many coefficients takes 1 MB, and is long enough for NumPy to work at full speed.
_BLOCK_VALUES = 2**16


class PatternTable:
    """Patterns (P, N), held as `values[index]`. A one-bit coefficient then takes one byte in place of sixteen."""

    ndim = 2

    def __init__(self, values: Array, index: Array) -> None:
        self.values = np.asarray(values, complex)
        self.index = index.astype(np.min_scalar_type(len(values) - 1), order="C", copy=False)
        self.shape = index.shape

    @classmethod
    def of(cls, patterns: Array) -> PatternTable:
        values, index = np.unique(patterns, return_inverse=True)
        return cls(values, index.reshape(patterns.shape))

    @classmethod
    def stack(cls, tables: Sequence[PatternTable]) -> PatternTable:
        """The rows of one table after those of another."""
        values = np.concatenate([table.values for table in tables])
        index_type = np.min_scalar_type(len(values) - 1)
        parts = []
        first = 0
        for table in tables:
            parts.append(table.index.astype(index_type) + index_type.type(first))
            first += len(table.values)
        return cls(values, np.concatenate(parts))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, key: Any) -> Array:
        """The coefficients that `key` would pick from the whole array."""
        return self.values[self.index[key]]

    def __matmul__(self, matrix: Array) -> Array:
        return np.concatenate([block @ matrix for block in self.blocks()], axis=-2)

    def rows(self, rows: Array) -> PatternTable:
        return PatternTable(self.values, self.index[rows])

    @cached_property
    def used_values(self) -> Array:
        """Each coefficient that occurs, once."""
        is_used = np.zeros(len(self.values), bool)
        for row in self.index:
            is_used[row] = True
        return np.unique(self.values[is_used])

    @cached_property
    def whole(self) -> Array:
        """(P, N). It is kept once it has been asked for, and takes 270 MB for 4096 elements."""
        return self[:]

    def blocks(self) -> Iterator[Array]:
        """The coefficients, a few rows at a time."""
        if self.index.size <= _BLOCK_VALUES:
            return iter([self.whole])
        return (self[rows] for rows in row_blocks(self.shape))


def row_blocks(shape: tuple[int, ...]) -> list[slice]:
    """The rows of a matrix, in runs that take little memory."""
    rows, columns = shape
    step = max(_BLOCK_VALUES // columns, 1)
    return [slice(first, first + step) for first in range(0, rows, step)]
