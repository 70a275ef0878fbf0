"""The `simulated` driver: a surface in memory that latches at once."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array
from risce._errors import RisceError
from risce.surfaces.base import Surface, state_vector

if TYPE_CHECKING:
    from risce.settings.surface import SurfaceSettings


class SimulatedSurface(Surface):
    """Its size is the address (ROWSxCOLUMNS), or else the link's. `on_latch` receives each pattern."""

    def __init__(
        self, address: str, settings: SurfaceSettings | None, on_latch: Callable[[Array], object] | None = None
    ) -> None:
        from risce.settings.surface import SurfaceSettings
        from risce.settings.table import MAX_ELEMENTS

        settings = settings or SurfaceSettings()
        self.shape = settings.rows, settings.columns
        if address:
            size = re.fullmatch(r"([0-9]{1,4}) *x *([0-9]{1,4})", address.lower())
            if not size or not 0 < int(size[1]) * int(size[2]) <= MAX_ELEMENTS:
                raise RisceError(
                    f"simulated:{address} is not a size of 1 to {MAX_ELEMENTS} elements; write it like simulated:16x16"
                )
            self.shape = int(size[1]), int(size[2])
        self.bits = settings.state_bits or 1
        self._states: Array = np.zeros(self.shape[0] * self.shape[1], np.uint8)
        self._on_latch = on_latch

    def apply(self, states: ArrayLike) -> None:
        self._states = state_vector(states, self.shape, self.bits)
        if self._on_latch:
            self._on_latch(self.read())

    def read(self) -> Array:
        return self._states.copy()
