"""From the channel at the link's subcarriers to the channel at the modem's."""

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.modem.grid import Grid

# A polynomial through this many neighbours follows echoes of an eighth of the inverse spacing to within -55 dB.
_NEIGHBOURS = 6


class CarrierMap:
    """Interpolates a band. A one-tone link has one channel, which stands for every subcarrier.

    Beyond the pilots' band nothing is known, so the channel at its edge stands in. With `mirrored`, that as far inside
    the edge does. It differs from the edge's as much as the unknown one, and so serves to predict the SINR.
    """

    def __init__(self, link: Link, grid: Grid, mirrored: bool = False) -> None:
        known = link.frequencies_hz
        wanted = grid.bins * link.sample_rate / grid.size
        if mirrored:
            wanted = 2 * np.clip(wanted, known[0], known[-1]) - wanted
        self._steps = np.arange(len(known))
        places = np.interp(wanted, known, self._steps)
        count = min(_NEIGHBOURS, len(known))
        firsts = np.clip(np.floor(places).astype(int) - (count - 1) // 2, 0, len(known) - count)
        self._neighbours = firsts[:, None] + np.arange(count)
        nodes = np.vander(np.arange(count), count)
        self._weights = np.linalg.solve(nodes.T, np.vander(places - firsts, count).T).T

    def __call__(self, band: Array) -> Array:
        """(carriers, K, M) of `band` (F, K, M), or (1, K, M) if F is 1.

        Each user's mean delay is left out. It would spoil the interpolation, and the user finds its own timing.
        """
        if len(band) == 1:
            return band
        slopes = np.angle((band[1:] * band[:-1].conj()).sum(axis=(0, 1)))
        centred = band * np.exp(-1j * np.outer(self._steps, slopes))[:, None]
        return np.einsum("cn,cnkm->ckm", self._weights, centred[self._neighbours])
