"""From a grid of states to an OpenRIS's messages, in the orientation of the project's example client."""

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError, choose

_SIDE = 16
# Another number stops the server, or sets the wrong tile.
_TILES = ("1", "2", "3")
# Which of a cell's two bits follow its state. The project does not say which one is the horizontal polarisation.
_DRIVEN_BITS = {"both": (1, 1), "first": (1, 0), "second": (0, 1)}
_SEPARATE = "separate"


class Layout:
    """`tiles`, such as "2+1", stand side by side from left to right.

    With the polarisation "separate" a cell is two elements, next to each other in its row.
    """

    def __init__(self, tiles: str, polarisation: str) -> None:
        names = [name.strip() for name in tiles.split("+")]
        if not set(names) <= set(_TILES) or len(set(names)) < len(names):
            raise RisceError(f"an OpenRIS has tiles 1 to 3, not tiles={tiles}; name each once, like tiles=1+2")
        self._tiles = [int(name) for name in names]
        self._polarisation = choose("polarisation", polarisation, [*_DRIVEN_BITS, _SEPARATE])
        elements_per_cell = 2 if self._polarisation == _SEPARATE else 1
        self.shape = (_SIDE, _SIDE * len(names) * elements_per_cell)

    def messages(self, states: Array) -> list[bytes]:
        """One for each tile."""
        cells = states.reshape(_SIDE, _SIDE * len(self._tiles), -1)
        if self._polarisation != _SEPARATE:
            cells = cells * _DRIVEN_BITS[self._polarisation]
        parts = np.split(cells, len(self._tiles), axis=1)
        return [_message(tile, part) for tile, part in zip(self._tiles, parts, strict=True)]


def _message(tile: int, cells: Array) -> bytes:
    """`cells` is (rows, columns, 2). The wire takes the columns from the left, each from the bottom up."""
    columns = cells[::-1].transpose(1, 0, 2).reshape(_SIDE, -1)
    lines = [" ".join(map(str, column)) for column in columns.tolist()]
    return f"{tile:02}{';'.join(lines)}".encode()
