"""Readings and patterns as the named arrays of a .npz, .npy or .mat file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import read_arrays
from risce.files.tables.parts import (
    Choices,
    Part,
    Patterns,
    has_word,
    hertz_per_unit,
    is_frequency,
    listing,
    matching,
    plain_name,
)
from risce.files.tables.pattern_columns import PATTERN_WORDS
from risce.files.tables.pattern_forms import from_numbers, from_strings, in_order, look_up
from risce.files.tables.units import is_power, power_in_db

_PATTERNS = f"{PATTERN_WORDS} phi theta phases"
_RESPONSES = "response responses csi h z s21 channel channels"
_SETUP = "rx tx receiver position positions pos location"


class ArrayFile:
    """One file's arrays. Their axes may come in NumPy's order or in MATLAB's, with the patterns last."""

    def __init__(self, path: Path) -> None:
        self.path = path
        stored = read_arrays(path, with_text=True)
        self._arrays = {plain_name(name): values for name, values in stored.items() if values.size}
        self._large = [name for name, values in self._arrays.items() if values.size > 1]

    def pattern_list(self, notes: list[str]) -> Patterns | None:
        """The patterns of a file that holds no readings."""
        if self._reading_names():
            return None
        names = self._pattern_names() or self._large
        if len(names) != 1 or self._are_numbers(names[0]):
            return None
        return self._patterns(names[0], (), notes)

    def read(self, listed: Patterns | None, choices: Choices, notes: list[str]) -> Part:
        patterns = self._pattern_names()
        unnamed = [name for name in self._large if name not in patterns and not is_frequency(name)]
        name = self._choose(self._reading_names() or unnamed, choices.reading, "--reading", "readings")
        values = self._arrays[name]
        if values.dtype.kind in "SU":
            raise RisceError(f"{name} in {self.path} holds text; name an array of numbers with --reading")
        found = self._row_patterns(name, listed, choices, notes)
        values = self._rows_first(name, len(found.values))
        frequencies = None
        if np.iscomplexobj(values) or has_word(name, _RESPONSES):
            values, frequencies = self._with_band(name, values.astype(complex))
        else:
            values = values.reshape(len(values), -1)
        places = self._places(name, len(values))
        rows, columns = self._kept(values, frequencies, choices)
        values = values[rows]
        if frequencies is not None:
            frequencies = frequencies[columns]
        if values.ndim > 1:
            values = values[:, columns]
        for row in np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1)):
            raise RisceError(f"{places[rows][row]}: the reading is not finite; remove that row and its pattern")
        if not np.iscomplexobj(values):
            if values.shape[1] > 1:
                raise RisceError(
                    f"{name} in {self.path} holds {values.shape[1]} powers for each pattern. One model fits one "
                    "position and frequency; keep one, as in --where column=1, or by another array's value"
                )
            values = power_in_db(values[:, 0], name, choices.unit, places[rows], notes)
        return Part(str(self.path), values, found.take(rows), frequencies)

    def _reading_names(self) -> list[str]:
        numeric = [name for name in self._large if self._arrays[name].dtype.kind not in "SU"]
        return [name for name in numeric if is_power(name) or has_word(name, _RESPONSES)]

    def _pattern_names(self) -> list[str]:
        return [name for name in self._large if has_word(name, _PATTERNS) and name not in self._reading_names()]

    def _are_numbers(self, name: str) -> bool:
        return self._arrays[name].dtype.kind not in "SU" and self._arrays[name].squeeze().ndim < 2

    def _choose(self, names: list[str], choice: str | None, flag: str, role: str) -> str:
        if choice and plain_name(choice) not in self._arrays:
            raise RisceError(f"{self.path} has no array {choice!r}; give {flag} one of {listing(self._arrays)}")
        if choice:
            return plain_name(choice)
        if len(names) != 1:
            raise RisceError(
                f"cannot tell which array of {self.path} holds the {role}; "
                f"give {flag} one of {listing(names or self._arrays)}"
            )
        return names[0]

    def _row_patterns(self, reading: str, listed: Patterns | None, choices: Choices, notes: list[str]) -> Patterns:
        shape = self._arrays[reading].shape
        names = [name for name in self._pattern_names() if name != reading]
        numbers = [name for name in names if self._are_numbers(name)]
        spelt = [name for name in names if name not in numbers]
        if len(numbers) == len(spelt) == 1 and not choices.pattern:
            listed = listed or self._patterns(spelt[0], (), notes)
            names = numbers
        if not names and not choices.pattern:
            if listed is not None and len(listed.values) in shape:
                return listed
            return in_order(listed, max(shape, default=1), f"{reading} in {self.path}")
        name = self._choose(names, choices.pattern, "--pattern", "patterns")
        if self._are_numbers(name):
            cells = [str(number) for number in self._arrays[name].ravel()]
            return look_up(listed, cells, self._places(name, len(cells)), choices)
        if listed is not None:
            raise RisceError(f"{self.path} has its own patterns; leave out the other file of patterns")
        return self._patterns(name, shape, notes)

    def _patterns(self, name: str, counts: tuple[int, ...], notes: list[str]) -> Patterns:
        """`counts` are the lengths of the readings' axes, one of which counts the patterns."""
        values = self._arrays[name].squeeze()
        if values.dtype.kind in "SU":
            cells = [cell.decode("latin-1") if isinstance(cell, bytes) else str(cell) for cell in values.ravel()]
            return from_strings(cells, self._places(name, len(cells)), name, notes)
        is_stack_of_squares = values.ndim == 3 and values.shape[0] == values.shape[1] != values.shape[2]
        if len(values) not in counts and (values.shape[-1] in counts or is_stack_of_squares):
            values = np.moveaxis(values, -1, 0)
        elif values.ndim == 2 and len(values) == values.shape[1] and (values != values.T).any():
            notes.append(f"{name} is square, and each of its rows is taken as a pattern")
        patterns = from_numbers(values.reshape(len(values), -1), self._places(name, len(values)), name, notes)
        return replace(patterns, shape=(values.shape[1], values.shape[2])) if values.ndim == 3 else patterns

    def _rows_first(self, name: str, count: int) -> Array:
        values = self._arrays[name]
        if count not in values.shape:
            raise RisceError(
                f"{name} in {self.path} has the shape {values.shape}, but there are {count} patterns; "
                "give one reading for each pattern"
            )
        return np.moveaxis(values, values.shape.index(count), 0)

    def _with_band(self, reading: str, values: Array) -> tuple[Array, Array | None]:
        names = [name for name in self._arrays if is_frequency(name) and self._arrays[name].dtype.kind in "iuf"]
        bands = [name for name in names if values.shape[1:2] == (self._arrays[name].size,)]
        if bands:
            return values, self._arrays[bands[0]].ravel().astype(float) * hertz_per_unit(bands[0])
        for name in names:
            if self._arrays[name].size not in (1, len(values)):
                raise RisceError(
                    f"{name} in {self.path} has {self._arrays[name].size} values, but {reading} has the shape "
                    f"{values.shape}; save it as patterns x frequencies"
                )
        if values.shape[1:] == (1,):
            values = values[:, 0]
        return values, None

    def _kept(self, values: Array, frequencies: Array | None, choices: Choices) -> tuple[Array, Array]:
        """Which rows, and which entries of the second axis, --where keeps."""
        rows = np.ones(len(values), bool)
        columns = np.ones(values.shape[1] if values.ndim > 1 else 1, bool)
        axes = {name: array.ravel() for name, array in self._arrays.items() if array.squeeze().ndim == 1}
        axes["column"] = np.arange(1, len(columns) + 1)
        if frequencies is not None:
            axes["hz"] = frequencies
        axes = {name: axis for name, axis in axes.items() if len(axis) in (len(rows), len(columns))}
        for key, wanted in choices.where:
            name = plain_name(key)
            if name not in axes:
                raise RisceError(f"{self.path} has no axis {key!r}; give --where one of {listing(axes)}")
            is_across = name in ("column", "hz") or len(axes[name]) != len(rows)
            kept = columns if is_across else rows
            kept[kept] = matching(axes[name][kept], key, wanted, str(self.path))
        for name, axis in axes.items():
            is_setup = (has_word(name, _SETUP) or is_frequency(name)) and name not in self._reading_names()
            is_settled = name in map(plain_name, choices.ignore) or len(axis) == len(columns)
            if is_setup and not is_settled and len(set(axis[rows])) > 1:
                raise RisceError(
                    f"{name} in {self.path} changes from row to row. One model fits one position and frequency; "
                    f"keep one, as in --where {name}={axis[rows][0]}, or add --ignore {name}"
                )
        return rows, columns

    def _places(self, name: str, count: int) -> Array:
        return np.array([f"{self.path}, row {row} of {name}" for row in range(1, count + 1)], object)
