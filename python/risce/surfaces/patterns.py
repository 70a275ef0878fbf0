"""Pattern files: a grid of states or of coefficients as people save it, or the device's hex string."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import FILLER, LEAST_LABELS, atomic_write, check_writable, parse_table, read_arrays, read_text
from risce.model.states import nearest_state
from risce.settings.surface import SurfaceSettings, uniform_states
from risce.surfaces.base import Surface, from_hex, state_vector, to_hex
from risce.surfaces.wiring import Wiring, grid_positions, live_elements

# Far more than a pattern takes, so a larger file is something else.
_MAX_BYTES = 2**20
_ARRAY_FILES = ".npy", ".npz", ".mat"
# What `fit` and the dashboard call theirs.
_COEFFICIENTS_NAMES = "best_pattern", "coefficients"
_HEX = re.compile(r"([!#]?0x)?([0-9a-f]+)", re.IGNORECASE)


def read_pattern(path: Path, surface: Surface, settings: SurfaceSettings | None = None) -> Array:
    """The state vector that `path` asks of `surface`, wired as `settings` says if they are given."""
    size = surface.shape[0] * surface.shape[1]
    name = ""
    if path.suffix.lower() in _ARRAY_FILES:
        name, table = _pattern_in(path)
    else:
        lines = read_text(path, _MAX_BYTES).split("\n")
        if (states := _hex_states(path, lines, size, surface.bits)) is not None:
            return states if settings is None else states * live_elements(settings)
        if surface.bits == 1:
            lines = [_spaced(line) for line in lines]
        table = parse_table("\n".join(lines), str(path))
    if name in _COEFFICIENTS_NAMES or _holds_coefficients(table):
        table = _nearest_states(path, table, settings.coefficients() if settings else None, surface.bits)
    shapes = [surface.shape] if settings is None else [(settings.rows, settings.columns), settings.shape]
    grid = _grid(path, table, shapes, surface.bits)
    if settings is None:
        return grid.ravel()
    if grid.shape != shapes[0]:
        grid = grid.repeat(settings.group[0], axis=0).repeat(settings.group[1], axis=1)
    return grid.ravel()[grid_positions(settings)] * live_elements(settings)


def _pattern_in(path: Path) -> tuple[str, Array]:
    """The array's name, which a .npy file lacks, and the array."""
    arrays = read_arrays(path)
    names = [name for name in ("pattern", *_COEFFICIENTS_NAMES) if name in arrays]
    if not names and len(arrays) > 1:
        raise RisceError(f'{path} holds several arrays; call the right one "pattern", or make it with --save-pattern')
    name = names[0] if names else next(iter(arrays))
    table = np.atleast_2d(arrays[name])
    return ("", table) if path.suffix.lower() == ".npy" else (name, table)


def _holds_coefficients(table: Array) -> bool:
    """A state has no imaginary part. A grid of only 1 and -1 cannot be states either, while a stray -1 is a slip."""
    return bool(table.imag.any() or ((table == -1).any() and np.isin(table, (1, -1)).all()))


def _nearest_states(path: Path, coefficients: Array, states: Array | None, bits: int) -> Array:
    if states is None:
        states = uniform_states(bits)
    if not np.isfinite(coefficients).all() or (states.all() and not coefficients.all()):
        raise RisceError(f"{path} has a coefficient with no phase, such as 0 or NaN; give every element one")
    return nearest_state(coefficients, states)


def check_pattern_file(path: Path, surface_settings: SurfaceSettings, force: bool) -> None:
    """Refuse now, rather than after the work, what `write_pattern` would refuse."""
    if path.suffix.lower() == ".hex" and surface_settings.state_bits != 1:
        raise RisceError(f"{path} would be a hex string, which suits only a one-bit surface; end its name in .csv")
    check_writable(path, force)


def write_pattern(path: Path, coefficients: ArrayLike, surface_settings: SurfaceSettings, force: bool) -> None:
    """Save the N controlled elements' coefficients, as `read_pattern` reads them.

    A .hex file holds the device's hex string. Any other holds the whole grid of the nearest states, or else the
    coefficients themselves if the surface has no states.
    """
    check_pattern_file(path, surface_settings, force)
    kind = path.suffix.lower()
    if not surface_settings.state_bits:
        grid = np.asarray(coefficients, complex).reshape(surface_settings.shape)
    else:
        states = Wiring(surface_settings).to_device(np.ravel(coefficients))
        grid = np.empty_like(states)
        grid[grid_positions(surface_settings)] = states
        grid = grid.reshape(surface_settings.rows, surface_settings.columns)
    with atomic_write(path, force) as temporary, temporary.open("wb") as file:
        if kind == ".hex":
            file.write(f"0x{to_hex(states)}\n".encode())
        elif kind == ".npy":
            np.save(file, grid)
        elif kind == ".npz":
            np.savez(file, pattern=grid)
        elif kind == ".mat":
            from scipy.io import savemat

            savemat(file, {"pattern": grid})
        else:
            cell = "{:.6f}" if np.iscomplexobj(grid) else "{}"
            file.write("".join(",".join(map(cell.format, row)) + "\n" for row in grid.tolist()).encode())


def _hex_states(path: Path, lines: list[str], size: int, bits: int) -> Array | None:
    """The states in a file that holds a hex string; None if it holds a grid."""
    needed = math.ceil(size / 4)
    filled = [line for line in (line.strip(FILLER) for line in lines) if line]
    strings = [found for found in map(_HEX.fullmatch, filled) if found]
    marked = [found[2] for found in strings if found[1]]
    if not marked:
        is_bare_hex = len(filled) == 1 and bool(strings) and len(filled[0]) == needed
        if bits > 1 or not is_bare_hex or needed == size:
            return None
        if set(filled[0]) <= set("01"):
            raise RisceError(
                f"{path} could be hex, or {needed} of the surface's {size} states; put 0x in front if it is hex"
            )
        marked = filled
    if bits > 1:
        raise RisceError(f"{path} is a hex string, which suits only a one-bit surface; give a grid of states")
    if len(marked) > 1:
        raise RisceError(f"{path} holds {len(marked)} hex strings; keep one, with the whole pattern")
    if len(marked[0]) != needed:
        raise RisceError(f"{path} has {len(marked[0])} hex digits, but the surface's {size} elements need {needed}")
    return from_hex(marked[0])[:size]


def _spaced(line: str) -> str:
    """Turn a row such as 0110 into one that `parse_table` reads."""
    digits = line.partition("#")[0].strip(FILLER)
    return " ".join(digits) if re.fullmatch("[01]{2,}", digits) else line


def _grid(path: Path, table: Array, shapes: list[tuple[int, int]], bits: int) -> Array:
    for shape in shapes:
        cells = _without_numbering(table, shape)
        size = shape[0] * shape[1]
        if cells.shape in (shape, (1, size), (size, 1)):
            try:
                return state_vector(cells.ravel(), shape, bits).reshape(shape)
            except RisceError as error:
                raise RisceError(f"{path}: {error}") from None
    wanted = " or ".join(dict.fromkeys(f"{rows} x {columns}" for rows, columns in shapes))
    raise RisceError(
        f"{path} holds {' x '.join(map(str, table.shape))} values, but the surface takes {wanted}; "
        "give one state for each element"
    )


def _without_numbering(table: Array, shape: tuple[int, int]) -> Array:
    """Drop a spare first row or column that only counts, as spreadsheets and pandas write them."""
    for axis in (0, 1):
        count = shape[1 - axis]
        has_spare = table.ndim == 2 and table.shape[axis] == shape[axis] + 1
        if has_spare and count >= LEAST_LABELS:
            labels = table.take(0, axis)[-count:]
            if labels[0] in (0, 1) and np.array_equal(labels, labels[0] + np.arange(count)):
                table = np.delete(table, 0, axis)
    return table
