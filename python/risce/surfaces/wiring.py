"""Between the link's controlled elements and the device's own."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array
from risce._errors import RisceError
from risce.model.states import nearest_state
from risce.surfaces.base import state_vector

if TYPE_CHECKING:
    from risce.settings.surface import SurfaceSettings


class Wiring:
    """The rows, columns, group, dead and order of a [surface] table: `Wiring(link.settings.surface)`.

    Both methods take one pattern, or a table with one pattern a row.
    """

    def __init__(self, settings: SurfaceSettings) -> None:
        coefficients = settings.coefficients()
        if coefficients is None:
            raise RisceError("a device has states, not continuous phases; set bits under [surface] in the link file")
        self._coefficients = coefficients
        self._bits = settings.state_bits
        self._shape = (settings.rows, settings.columns)
        self._elements = settings.elements
        positions = grid_positions(settings)
        rows, columns = np.divmod(positions, settings.columns)
        group_rows = rows // settings.group[0]
        group_columns = columns // settings.group[1]
        # For each of the device's elements, the controlled element that it belongs to.
        self._owner = group_rows * settings.shape[1] + group_columns
        self._alive = live_elements(settings)

    def to_device(self, coefficients: ArrayLike) -> Array:
        """The device's state vector that comes nearest to the coefficients of the N controlled elements."""
        single = np.ndim(coefficients) < 2
        pattern = complex_array("the pattern", coefficients, "elements" if single else "patterns, elements")
        if pattern.shape[-1] != self._elements:
            raise RisceError(f"the link controls {self._elements} elements, but the pattern has {pattern.shape[-1]}")
        return nearest_state(pattern, self._coefficients)[..., self._owner] * self._alive

    def from_device(self, states: ArrayLike) -> Array:
        """The coefficients of the N controlled elements. One with no live member is in state 0."""
        if np.ndim(states) == 2 and np.shape(states)[1] == self._owner.size:
            return np.array([self.from_device(row) for row in np.asarray(states)])
        live = state_vector(states, self._shape, self._bits)[self._alive]
        owners = self._owner[self._alive]
        controlled = np.zeros(self._elements, np.uint8)
        controlled[owners] = live
        split = owners[controlled[owners] != live]
        if split.size:
            raise RisceError(
                f"the members of controlled element {split[0]} are in different states; check surface.group and order"
            )
        return self._coefficients[controlled]


def grid_positions(settings: SurfaceSettings) -> Array:
    """Where each of the device's elements sits in the grid, as row * columns + column."""
    if isinstance(settings.order, tuple):
        return np.array(settings.order)
    grid = np.arange(settings.rows * settings.columns).reshape(settings.rows, settings.columns)
    if settings.order == "snake":
        grid[1::2] = grid[1::2, ::-1]
    return (grid.T if settings.order == "columns" else grid).ravel()


def live_elements(settings: SurfaceSettings) -> Array:
    """False for each of the device's elements that is dead."""
    dead = [row * settings.columns + column for row, column in settings.dead]
    return ~np.isin(grid_positions(settings), dead)
