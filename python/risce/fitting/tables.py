"""What `fit` and `fit_power` both need to know of a table's patterns."""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array, complex_array, power
from risce._errors import RisceError
from risce.beamforming.searches import allowed_states
from risce.estimation.angles import squarest_shape
from risce.estimation.methods import checked_shape
from risce.model.states import nearest_state

# A large table is gone through in parts of so many rows, so that no copy of all of it is needed.
_ROWS_AT_ONCE = 256


def as_patterns(phi: ArrayLike, elements: int | None = None) -> Array:
    """(P, N), and real if it can be: a large one-bit table then takes a quarter of the time and half the memory."""
    table = np.asarray(phi) if isinstance(phi, np.ndarray) and phi.dtype.kind in "iuf" else None
    if table is None or table.ndim != 2 or not table.size or not np.isfinite(table).all():
        table = complex_array("phi", phi, "patterns, elements")
    if elements is not None and table.shape[1] != elements:
        raise RisceError(f"phi must have one column for each of the {elements} elements, not {table.shape[1]}")
    return table if np.iscomplexobj(table) and table.imag.any() else table.real.astype(float)


def under(phi: ArrayLike, cascade: Array, direct: Array | complex) -> Array:
    """direct + phi @ cascade, for one pattern (N,) or several (P, N), and a `cascade` (N, ...)."""
    is_one = np.ndim(phi) == 1
    patterns = as_patterns(np.atleast_2d(phi) if is_one else phi, len(cascade))
    fields = direct + times(patterns, cascade.reshape(len(cascade), -1)).reshape(len(patterns), *cascade.shape[1:])
    return fields[0] if is_one else fields


def times(matrix: Array, columns: Array) -> Array:
    """matrix @ columns, without making a real `matrix` complex."""
    if np.iscomplexobj(matrix):
        return matrix @ columns
    return (matrix @ np.ascontiguousarray(columns, complex).view(float)).view(complex)


class Patterns:
    """The patterns of a table of so many `rows`, and which of them repeat."""

    def __init__(self, phi: ArrayLike, rows: int, surface_shape: tuple[int, int] | None) -> None:
        self.phi = as_patterns(phi)
        if len(self.phi) != rows:
            raise RisceError(f"there are {rows} readings but phi has {len(self.phi)} patterns; give one row for each")
        self.elements = self.phi.shape[1]
        self.shape = checked_shape(surface_shape, self.elements) or squarest_shape(self.elements)
        numbers: dict[int, int] = {}
        # Adding 0 turns -0.0 into 0.0, whose bytes differ.
        hashes = (hash((row + 0).tobytes()) for row in self.phi)
        self.groups: Array = np.array([numbers.setdefault(each, len(numbers)) for each in hashes])
        """(P,): the number of each row's pattern, counting each only once."""
        self.distinct = len(numbers)
        if self.distinct < 2:
            raise RisceError("every row has the same pattern; measure under patterns that differ")
        self.mean: Array = self.phi.mean(axis=0)
        parts = np.array_split(self.phi, rows // _ROWS_AT_ONCE + 1)
        self.variance = sum(float(power(part - self.mean).sum()) for part in parts) / self.phi.size
        """Of an element's coefficient."""

    def best_measured(self, scores: Array, states: Array | None) -> Array:
        """The pattern whose rows have the highest mean of `scores`, as near as `states` can form it."""
        means = np.bincount(self.groups, scores) / np.bincount(self.groups)
        pattern = self.phi[np.flatnonzero(self.groups == means.argmax())[0]].astype(complex)
        return pattern if states is None else states[nearest_state(pattern, states)]

    def states(self, bits: int | None, states: ArrayLike | None) -> Array | None:
        """Those asked for. A table that has just 2^bits coefficients of its own, such as 0 and 1, keeps those."""
        allowed = allowed_states(bits, states)
        if states is None and allowed is not None:
            # A large table is judged by its first rows, and by a sample of the others.
            own = np.unique(self.phi[:_ROWS_AT_ONCE])
            if len(own) == len(allowed) and all(np.isin(row, own).all() for row in self.phi[::_ROWS_AT_ONCE]):
                return own.astype(complex)
        return allowed
