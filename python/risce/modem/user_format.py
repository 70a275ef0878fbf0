"""One user's bursts, as both ends know them."""

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.modem.coding import CodeParts, Coder
from risce.modem.grid import SYNC_SYMBOLS, TRAINING_SYMBOLS, Grid
from risce.modem.header import HEADER_BYTES, Header
from risce.modem.schemes import STURDIEST


class UserFormat:
    """The known symbols and the coding. All differ between users, so that none takes another's burst for its own."""

    def __init__(self, link: Link, user: int, parts: CodeParts) -> None:
        grid = Grid(link.settings.downlink.fft_size)
        self.grid = grid
        self.coder = Coder(parts, len(grid.data), user)
        self.training = grid.training(user)
        self._sync = grid.sync(user)
        self._pilot_points = grid.pilot_points(user)
        self.pilots = np.vstack([self.training[:, grid.pilots], self._pilot_points])
        """(symbols, pilots): the known points on the pilot subcarriers, from the training on."""
        self.opening_symbols = SYNC_SYMBOLS + TRAINING_SYMBOLS + self.coder.symbols_for(HEADER_BYTES, STURDIEST)
        """Those before the data."""

    def points(self, header: Header, data: bytes) -> Array:
        """A whole burst (symbols, carriers)."""
        coded = [self.coder.encode(header.to_bytes(), STURDIEST)]
        if data:
            coded.append(self.coder.encode(data, header.scheme))
        return np.vstack([self._sync, self.training, self.grid.with_pilots(np.vstack(coded), self._pilot_points)])
