"""Real weights w ~ N(0, I), seen through `targets = rows @ w + noise`, where the noise is N(0, I) too.

The last weight is a power, and its mean is kept from going below zero.
"""

import numpy as np
import scipy.linalg

from risce._arrays import Array


class Posterior:
    """Factorises whichever is smaller: the weights' precision I + H^T H, or the targets' covariance K = I + H H^T."""

    def __init__(self, rows: Array, targets: Array, pins: Array) -> None:
        """`pins` are further rows whose targets are 0. Nothing that is returned for each target includes them."""
        self._count = len(rows)
        rows = np.vstack([rows, pins])
        self._rows = rows
        targets = np.append(targets, np.zeros(len(pins)))
        self._is_tall = len(rows) > rows.shape[1]
        gram: Array = rows.T @ rows if self._is_tall else rows @ rows.T
        gram[np.diag_indices_from(gram)] += 1
        self._lower = scipy.linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        self.mean = self._solve(targets)
        if self.mean[-1] < 0:
            # Take it as known that the last weight is 0. The others move by their covariances with it.
            covariances = -self._solve(rows[:, -1])
            covariances[-1] += 1
            self.mean -= covariances * self.mean[-1] / max(covariances[-1], np.finfo(float).eps)
        self.surprises: Array = (targets - rows @ self.mean)[: self._count]
        """K^-1 targets, which is also what the mean leaves of them."""

    def _solve(self, targets: Array) -> Array:
        factor = self._lower, True
        if self._is_tall:
            return scipy.linalg.cho_solve(factor, self._rows.T @ targets, check_finite=False)
        return self._rows.T @ scipy.linalg.cho_solve(factor, targets, check_finite=False)

    def _whitened_energies(self, columns: Array) -> Array:
        whitened = scipy.linalg.solve_triangular(self._lower, columns, lower=True, check_finite=False)
        return np.einsum("ij,ij->j", whitened, whitened)

    def variances(self, others: Array) -> Array:
        """Of `others @ w`, for each of its rows."""
        if self._is_tall:
            return self._whitened_energies(others.T)
        return np.maximum(np.einsum("ij,ij->i", others, others) - self._whitened_energies(self._rows @ others.T), 0)

    def precisions(self, columns: Array | None = None) -> Array:
        """m^T K^-1 m for each column m (targets,) of `columns`, which by default are those of the identity."""
        rows = self._rows[: self._count]
        if not self._is_tall:
            columns = np.eye(self._count) if columns is None else columns
            return self._whitened_energies(np.pad(columns, [(0, len(self._rows) - self._count), (0, 0)]))
        if columns is None:
            return 1 - self._whitened_energies(rows.T)
        return np.einsum("ij,ij->j", columns, columns) - self._whitened_energies(rows.T @ columns)

    def deviation(self, rng: np.random.Generator) -> Array:
        """A draw of w less its mean."""
        prior = rng.standard_normal(self._rows.shape[1])
        return prior - self._solve(self._rows @ prior + rng.standard_normal(len(self._rows)))
