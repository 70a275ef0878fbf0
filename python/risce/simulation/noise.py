"""The antennas' noise, which takes longer to draw than all the rest of a simple link."""

import threading
from collections import deque

import numpy as np

from risce._arrays import Array

# The numbers in a run that is drawn ahead. It lasts some frames, so its thread seldom needs Python's turn.
_RUN_NUMBERS = 2**19
# One run is in use while the next is drawn.
_RUNS_AHEAD = 2


class NoiseStock:
    """White noise for all antennas. Another thread may draw it ahead. The values are the same either way."""

    def __init__(self, rng: np.random.Generator, antennas: int) -> None:
        self._rng = rng
        self._width = 2 * antennas
        self._runs: deque[Array] = deque()
        self._drawing = threading.Lock()

    @property
    def is_low(self) -> bool:
        return len(self._runs) < _RUNS_AHEAD

    def draw_ahead(self) -> None:
        self._draw(_RUN_NUMBERS // self._width)

    def _draw(self, count: int) -> None:
        with self._drawing:
            self._runs.append(self._rng.standard_normal((count, self._width), np.float32))

    def take(self, count: int, variance: float) -> Array:
        """(count, K)"""
        parts = np.empty((count, self._width), np.float32)
        scale = np.float32(np.sqrt(variance / 2))
        filled = 0
        while filled < count:
            if not self._runs:
                self._draw(count - filled)
            run = self._runs[0][: count - filled]
            np.multiply(run, scale, out=parts[filled : filled + len(run)])
            filled += len(run)
            self._runs[0] = self._runs[0][len(run) :]
            if not len(self._runs[0]):
                self._runs.popleft()
        return parts.view(np.complex64)
