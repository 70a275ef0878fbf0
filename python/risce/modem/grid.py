"""A burst's resource grid: which subcarrier of which OFDM symbol carries what.

    | sync | sync | training | training | header ... | data ... |

Each user has a grid of its own, and the precoder lays them over one another.
"""

import hashlib

import numpy as np
import scipy.fft

from risce._arrays import Array
from risce.settings.receiver import COMB_SHARE

SYNC_SYMBOLS = 2
TRAINING_SYMBOLS = 2
MOST_SYMBOLS = 200
"""In one burst. Clocks that differ by 100 ppm then slide apart by a tenth of the prefix."""
REPEATS = 4
"""A sync symbol has every fourth subcarrier, so it repeats after a quarter of its length."""
# One subcarrier in this many is a pilot, as in Wi-Fi.
_PILOT_SPACING = 13


def random_bytes(name: str, count: int) -> Array:
    """Bytes that look random, and are the same on every computer and under every NumPy."""
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(count), np.uint8)


def _random_qpsk(name: str, *shape: int) -> Array:
    quarters = random_bytes(name, int(np.prod(shape))).reshape(shape) % 4
    return np.exp(0.5j * np.pi * (quarters + 0.5)).astype(np.complex64)


class Grid:
    """The subcarriers of an OFDM symbol of `size` samples. Points of unit power give samples of unit power."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.prefix = size // REPEATS
        self.symbol_samples = size + self.prefix
        edge = round(COMB_SHARE * size / 2)
        self.bins = np.concatenate([np.arange(-edge, 0), np.arange(1, edge + 1)])
        """Those in use, from the lowest. The one at the carrier stays empty, since radios leak there."""
        is_pilot = np.arange(len(self.bins)) % _PILOT_SPACING == _PILOT_SPACING // 2
        self.pilots = np.flatnonzero(is_pilot)
        self.data = np.flatnonzero(~is_pilot)
        self.share = len(self.bins) / size
        """Of the band. Gathering the power in it raises each subcarrier's SNR above a sample's."""

    def sync(self, user: int) -> Array:
        """(2, carriers). The first symbol repeats as it is and the second with its sign changed, as no spur does."""
        points = _random_qpsk(f"sync {user}", SYNC_SYMBOLS, len(self.bins))
        is_used = self.bins % REPEATS == np.array([[0], [REPEATS // 2]])
        return points * (is_used / np.sqrt(is_used.mean(axis=1, keepdims=True))).astype(np.float32)

    def training(self, user: int) -> Array:
        return _random_qpsk(f"training {user}", TRAINING_SYMBOLS, len(self.bins))

    def pilot_points(self, user: int) -> Array:
        """(symbols, pilots), for the symbols after the training."""
        return _random_qpsk(f"pilots {user}", MOST_SYMBOLS, len(self.pilots))

    def with_pilots(self, data: Array, pilot_points: Array) -> Array:
        """(symbols, carriers), from the points of the data subcarriers."""
        points = np.empty((len(data), len(self.bins)), np.complex64)
        points[:, self.data] = data
        points[:, self.pilots] = pilot_points[: len(data)]
        return points

    def modulate(self, points: Array) -> Array:
        """The samples (streams, n) of `points` (streams, symbols, carriers), each symbol after its cyclic prefix."""
        spectrum = np.zeros((*points.shape[:2], self.size), np.complex64)
        spectrum[..., self.bins] = points * np.float32(1 / np.sqrt(self.share))
        symbols = scipy.fft.ifft(spectrum, norm="ortho", overwrite_x=True)
        return np.concatenate([symbols[..., -self.prefix :], symbols], axis=-1).reshape(len(points), -1)

    def spectra(self, samples: Array) -> Array:
        """(symbols, size), of samples that begin with a prefix."""
        return scipy.fft.fft(samples.reshape(-1, self.symbol_samples)[:, self.prefix :], norm="ortho")
