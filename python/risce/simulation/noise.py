"""The antennas' noise, which takes longer to draw than all the rest of a simple link."""

import numpy as np

from risce._arrays import Array


class NoiseStock:
    """Can be drawn ahead, while a simulation has nothing else to do. The values are the same either way."""

    def __init__(self, rng: np.random.Generator, antennas: int) -> None:
        self._rng = rng
        self._parts = np.zeros((0, 2 * antennas), np.float32)

    def __len__(self) -> int:
        return len(self._parts)

    def draw_ahead(self, count: int) -> None:
        """Have at least `count` samples in stock."""
        kept = len(self)
        if kept < count:
            parts = np.empty((count, self._parts.shape[1]), np.float32)
            parts[:kept] = self._parts
            self._rng.standard_normal(dtype=np.float32, out=parts[kept:])
            self._parts = parts

    def take(self, count: int, variance: float) -> Array:
        """(count, K)"""
        self.draw_ahead(count)
        parts = self._parts[:count]
        self._parts = self._parts[count:]
        parts *= np.float32(np.sqrt(variance / 2))
        return parts.view(np.complex64)
