"""What the estimators work out once about a phase schedule."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, complex_normal, power
from risce._errors import RisceError
from risce.estimation.transforms import Transform, fast_transform
from risce.model.pattern_table import PatternTable, row_blocks

# A relative error below this counts as none. It is loose enough for a schedule that was stored in single precision.
_EXACT = 1e-6
# An element that varies by less than this share of a coefficient's power varies by rounding alone.
_IDLE_POWER = 1e-12


def patterns_for_direct_path(direct_path: bool) -> int:
    """A direct path looks like one more element, and so takes one pattern to find."""
    return 1 if direct_path else 0


class Training:
    """A schedule `phi` (P, N). With a direct path the mean pattern is taken out, since the two look alike."""

    def __init__(self, phi: ArrayLike | PatternTable, direct_path: bool) -> None:
        given = phi if isinstance(phi, PatternTable) else complex_array("phi", phi, "patterns, elements").copy()
        self._given = given
        self.patterns, self.elements = given.shape
        self.direct_path = bool(direct_path)
        self.direct_patterns = patterns_for_direct_path(direct_path)
        """Those that the direct path takes."""
        self.free_patterns = self.patterns - self.direct_patterns
        """Those that are left for the surface."""
        self.mean_pattern = np.zeros(self.elements, complex)
        if direct_path:
            self.mean_pattern += sum(given[rows].sum(axis=0) for rows in row_blocks(given.shape)) / self.patterns
        self.column_energy: Array = np.sum([power(block).sum(axis=0) for _, block in self._centred_blocks()], axis=0)
        """(N,): the diagonal of `gram`."""
        least_energy = _IDLE_POWER * self.patterns * power(given[0]).max()
        self.idle = np.flatnonzero(self.column_energy <= least_energy)
        """The elements that the schedule leaves out."""
        if not any(given[rows].any() for rows in row_blocks(given.shape)):
            raise RisceError("phi is all zeros; give the surface's coefficient for each pattern and element")

    @property
    def phi(self) -> Array:
        return self._given[:]

    @cached_property
    def centred(self) -> Array:
        """(P, N): the schedule without its mean. One that has a fast transform does without this array."""
        return self._given[:] - self.mean_pattern

    def _centred_blocks(self) -> Iterator[tuple[slice, Array]]:
        for rows in row_blocks(self._given.shape):
            yield rows, self._given[rows] - self.mean_pattern

    @cached_property
    def is_orthogonal(self) -> bool:
        """Whether Phi^H Phi is diagonal. A random probe tells without forming it."""
        probe = complex_normal(np.random.default_rng(0), self.elements)
        expected = self.column_energy * probe
        found = sum(((block @ probe).conj() @ block).conj() for _, block in self._centred_blocks())
        return not len(self.idle) and bool(np.linalg.norm(found - expected) <= _EXACT * np.linalg.norm(expected))

    @cached_property
    def gram(self) -> Array:
        """Phi^H Phi, (N, N)."""
        return self.centred.conj().T @ self.centred

    @cached_property
    def singular_values(self) -> Array:
        """Those that are not zero, largest first."""
        if self.is_orthogonal:
            return np.sort(np.sqrt(self.column_energy))[::-1]
        values = np.linalg.svd(self.centred, compute_uv=False)
        return values[values > _EXACT * values[0]]

    @property
    def rank(self) -> int:
        return len(self.singular_values)

    @cached_property
    def _pseudo_inverse(self) -> Array:
        return np.linalg.pinv(self.centred, _EXACT)

    @cached_property
    def transform(self) -> Transform | None:
        if not self.is_orthogonal:
            return None
        probe = complex_normal(np.random.default_rng(0), 1, self.patterns)
        matched = np.sum([probe[:, rows] @ block.conj() for rows, block in self._centred_blocks()], axis=0)
        first_rows = self._given[:2] - self.mean_pattern
        first_column = self._given[:, 0] - self.mean_pattern[0]
        return fast_transform(first_rows, first_column, probe, matched)

    def varying(self, z: Array) -> Array:
        """`z` without its direct path, in double precision, since its squares may not fit in single."""
        z = np.asarray(z, complex)
        return z - z.sum(axis=0) / len(z) if self.direct_path else z

    def matched_filter(self, z: Array) -> Array:
        """W[n] = sum_p conj(phi[p, n]) z[p], as a (K M, N) matrix."""
        rows = z.reshape(self.patterns, -1).T
        if self.transform:
            # In single precision the transform's rounding would show under a strong direct path, or with weak noise.
            return self.transform(rows.astype(complex, copy=False))
        return (rows.conj() @ self.centred).conj()

    def least_squares(self, z: Array) -> Array:
        """The cascade (N, K, M) of least norm that fits `z` best."""
        if self.is_orthogonal:
            cascade = (self.matched_filter(z) / self.column_energy).T
        else:
            cascade = self._pseudo_inverse @ z.reshape(self.patterns, -1)
        return cascade.reshape(self.elements, *z.shape[1:])

    def direct(self, z: Array, cascade: Array) -> Array:
        """The direct path (K, M) that goes with a fitted cascade."""
        if not self.direct_path:
            return np.zeros(z.shape[1:], complex)
        return z.mean(axis=0) - np.tensordot(self.mean_pattern, cascade, 1)

    def residual(self, z: Array, cascade: Array) -> float:
        """The energy of `z` that a cascade and its direct path leave unexplained."""
        left = self.varying(z - np.tensordot(self.centred, cascade, 1))
        return float(power(left).sum())
