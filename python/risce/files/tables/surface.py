"""The surface that a table's patterns belong to, and their coefficients on it."""

import math
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.files.tables.parts import Choices, Patterns
from risce.settings.surface import MAX_BITS, SurfaceSettings, uniform_states
from risce.settings.table import MAX_ELEMENTS
from risce.surfaces.wiring import Wiring, grid_positions

# A state that is rarer than this is more likely a slip than the sign of another bit.
_RAREST_STATE = 0.01
# Coefficients saved as text or in single precision are exact to about this many decimals.
_DECIMALS = 3
# A passive element reflects at most 1. This leaves room for a measured value.
_MAX_MAGNITUDE = 2
_BITS = range(1, MAX_BITS + 1)


def find_surface(patterns: Patterns, choices: Choices, notes: list[str]) -> SurfaceSettings:
    """What the options say, and the rest from the patterns themselves."""
    if choices.surface is not None:
        if choices.surface.state_bits:
            return choices.surface
        keys = choices.surface.model_dump()
    else:
        keys = dict(zip(("rows", "columns"), _shape(patterns, choices, notes), strict=True))
    keys |= {"bits": choices.bits} if choices.bits else _states(patterns, notes)
    return SurfaceSettings(**keys)


def _shape(patterns: Patterns, choices: Choices, notes: list[str]) -> tuple[int, int]:
    width = patterns.values.shape[1]
    rows = choices.rows
    columns = choices.columns
    if max(width, (rows or 1) * (columns or 1)) > MAX_ELEMENTS:
        raise RisceError(f"the surface would have more than the limit of {MAX_ELEMENTS} elements; check its size")
    if rows:
        return rows, columns or max(width // rows, 1)
    if columns:
        return max(width // columns, 1), columns
    if patterns.shape:
        return patterns.shape
    side = math.isqrt(width)
    if side * side == width:
        return side, side
    notes.append(f"{width} elements make no square, so they are taken as one row; give --rows and --columns")
    return 1, width


def _states(patterns: Patterns, notes: list[str]) -> dict[str, Any]:
    values = patterns.values
    if not np.iscomplexobj(values):
        return {"bits": next((bits for bits in _BITS if np.mean(values >= 2**bits) < _RAREST_STATE), MAX_BITS)}
    distinct = np.unique(np.round(values, _DECIMALS))
    for bits in _BITS:
        if len(distinct) <= 2**bits and np.isin(distinct, np.round(uniform_states(bits), _DECIMALS)).all():
            return {"bits": bits}
    if len(distinct) not in [2**bits for bits in _BITS] or np.abs(distinct).max() > _MAX_MAGNITUDE:
        return {}
    notes.append("the patterns' coefficients are numbered as states by their phase from 0 degrees; --link overrides it")
    degrees = np.degrees(np.angle(distinct)) % 360
    return {"states": [(float(abs(distinct[state])), float(degrees[state])) for state in np.argsort(degrees)]}


def coefficients(patterns: Patterns, surface: SurfaceSettings) -> Array:
    """phi (P, N). Hex is in the device's order; all else is row by row, of the groups or of the whole grid."""
    values = patterns.values
    size = surface.rows * surface.columns
    if patterns.is_hex and values.shape[1] == 4 * math.ceil(size / 4):
        values = values[:, :size]
    width = values.shape[1]
    is_complex = np.iscomplexobj(values)
    if width != surface.elements and (width != size or is_complex):
        raise RisceError(
            f"{patterns.places[0]}: the pattern has {width} elements, but the surface has {surface.shape[0]} x "
            f"{surface.shape[1]}; check --link or --rows and --columns, or name its columns with --pattern FIRST:LAST"
        )
    states = surface.coefficients()
    if is_complex or states is None:
        return values.astype(complex)
    if patterns.is_hex and len(states) > 2:
        raise RisceError(f"{patterns.places[0]}: hex suits only a one-bit surface; give states, or check the bits")
    for row, column in np.argwhere(values >= len(states)):
        raise RisceError(
            f"{patterns.places[row]}: {values[row, column]} is not one of the states 0 to {len(states) - 1}; "
            "correct it, or give the surface's --bits"
        )
    if width == surface.elements and not (patterns.is_hex and width == size):
        return states[values]
    on_device = values if patterns.is_hex else values[:, grid_positions(surface)]
    wiring = Wiring(surface)
    phi = np.empty((len(values), surface.elements), complex)
    for row, place in enumerate(patterns.places):
        try:
            phi[row] = wiring.from_device(on_device[row])
        except RisceError as error:
            raise RisceError(f"{place}: {error}") from None
    return phi
