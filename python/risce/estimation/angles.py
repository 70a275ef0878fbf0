"""The directions that a surface can tell apart.

A plane wave across the surface is d[row, column] = exp(j (u row + v column)). A grid of (u, v) over the whole
circle covers every direction, whatever the elements' spacing and the carrier are.
"""

from functools import cached_property
from math import isqrt

import numpy as np
import scipy.fft

from risce._arrays import Array, power
from risce.estimation.training import Training

# How many standard deviations a spectrum must be rougher than Rayleigh fading's before it counts as paths.
_SIGNIFICANT = 3.5
# On a grid this much finer than the surface resolves, a path between two directions still shows as a peak.
_DETECTOR_OVERSAMPLING = 2
# A direction that gets less than this share of the best one's power is not seen by the schedule.
_LEAST_LIT = 1e-6
# A silent user's level is taken as this share of the loudest one's, so that it can divide.
_LEAST_LEVEL = 1e-12


def squarest_shape(elements: int) -> tuple[int, int]:
    """The (rows, columns) nearest to a square. It also describes a line, cut into rows."""
    rows = max(rows for rows in range(1, isqrt(elements) + 1) if elements % rows == 0)
    return rows, elements // rows


class Angles:
    """A grid that is `oversampling` times finer than the surface resolves. Values on it are flat arrays."""

    def __init__(self, surface_shape: tuple[int, int], oversampling: int) -> None:
        self._surface = surface_shape
        self._grid = tuple(side * oversampling if side > 1 else 1 for side in surface_shape)
        self.size = self._grid[0] * self._grid[1]

    def transform(self, rows: Array) -> Array:
        """d^H x for each direction d and each x in `rows` (..., N)."""
        values = rows.reshape(*rows.shape[:-1], *self._surface)
        for axis in (-2, -1):
            values = scipy.fft.fft(values, self._grid[axis], axis)
        return values.reshape(*rows.shape[:-1], self.size)

    def covariances(self, powers: Array) -> Array:
        """The sum of power d d^H over all directions, (count, N, N), for `powers` (count, size)."""
        by_lag = scipy.fft.ifft2(powers.reshape(-1, *self._grid), norm="forward")
        return by_lag.reshape(-1, self.size).take(self._lags, axis=1)

    def quadratic_forms(self, matrices: Array) -> Array:
        """d^H Q d for each direction d and each Hermitian Q in `matrices` (count, N, N)."""
        order, starts, lags = self._by_lag
        sums = np.zeros((len(matrices), self.size), complex)
        entries = matrices.reshape(len(matrices), -1).take(order, axis=1)
        sums[:, lags] = np.add.reduceat(entries, starts, axis=1)
        return scipy.fft.fft2(sums.reshape(-1, *self._grid)).real.reshape(-1, self.size)

    @cached_property
    def _lags(self) -> Array:
        """Where on the grid the offset between each pair of elements falls, (N, N)."""
        rows, columns = np.indices(self._surface).reshape(2, -1)
        grid_rows, grid_columns = self._grid
        row_lags = (rows[:, None] - rows) % grid_rows
        column_lags = (columns[:, None] - columns) % grid_columns
        return row_lags * grid_columns + column_lags

    @cached_property
    def _by_lag(self) -> tuple[Array, Array, Array]:
        """The order that sorts a matrix's entries by lag, where each lag starts in that order, and those lags."""
        order = np.argsort(self._lags, axis=None, kind="stable")
        lags, starts = np.unique(self._lags.ravel()[order], return_index=True)
        return order, starts, lags


class PathDetector:
    """Tells distinct paths from rich scattering, by how rough the matched filter's angular spectrum is."""

    def __init__(self, training: Training, surface_shape: tuple[int, int]) -> None:
        self._angles = Angles(surface_shape, _DETECTOR_OVERSAMPLING)
        lit = self._angles.quadratic_forms((training.gram @ training.gram)[None])[0]
        self._seen = np.flatnonzero(lit > _LEAST_LIT * lit.max())
        self._lit = lit[self._seen]
        self._independent = np.sqrt(training.rank * training.elements)

    def finds_paths(self, matched: Array) -> bool:
        """`matched` is (K, M, N). Rayleigh fading gives each direction a mean of K exponential powers."""
        antennas, users = matched.shape[:2]
        spectra = power(self._angles.transform(matched)).sum(axis=0)[:, self._seen] / self._lit
        levels = spectra.mean(axis=1, keepdims=True)
        levels = np.maximum(levels, _LEAST_LEVEL * levels.max())
        roughness = antennas * np.mean((spectra / levels - 1) ** 2)  # 1 for Rayleigh fading
        deviation = np.sqrt((2 + 2 / antennas) / (users * self._independent))
        return bool(roughness > 1 + _SIGNIFICANT * deviation)
