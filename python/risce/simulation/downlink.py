"""The downlink: precoded symbols cross the transposed channel, and each user measures what arrives."""

import numpy as np

from risce._arrays import TINY, Array, complex_normal, power
from risce.beamforming.precoders import band_sinr
from risce.model.channels import on_subcarriers

BURST = 4096
"""The symbols in a simulated burst, which measure an SINR to about 0.1 dB."""
CONSTELLATION_POINTS = 256
"""Those of them that go to the dashboard."""
# Each subcarrier's gain is measured too, which with fewer symbols would flatter its SINR by over 0.15 dB.
_LEAST_SYMBOLS_A_SUBCARRIER = 64


def burst_symbols(subcarriers: int) -> int:
    return max(BURST, _LEAST_SYMBOLS_A_SUBCARRIER * subcarriers)


def qpsk(rng: np.random.Generator, *shape: int) -> Array:
    points = np.exp(0.5j * np.pi * (np.arange(4) + 0.5)).astype(np.complex64)
    return points[rng.integers(len(points), size=shape)]


def cross_downlink(band: Array, sent: Array, first: int, noise_var: float, rng: np.random.Generator) -> Array:
    """The symbols (M, n) that the users receive from `sent` (K, n), which begin at subcarrier `first` of the uplink."""
    noise = np.sqrt(noise_var) * complex_normal(rng, sent.shape[1], band.shape[2]).T
    return on_subcarriers(band.swapaxes(1, 2), sent, first) + noise


def measure_sinr(symbols: Array, received: Array, subcarriers: int = 1) -> tuple[Array, Array]:
    """Each user's SINR (M,) from the symbols meant for it, and its received samples scaled onto those symbols."""
    count = symbols.shape[1] - symbols.shape[1] % subcarriers
    symbols = symbols[:, :count].reshape(len(symbols), -1, subcarriers)
    received = received[:, :count].reshape(len(received), -1, subcarriers)
    gains = (symbols.conj() * received).mean(axis=1) / np.maximum(power(symbols).mean(axis=1), TINY)
    wanted = gains[:, None] * symbols
    sinrs = power(wanted).mean(axis=1) / np.maximum(power(received - wanted).mean(axis=1), TINY)
    equalised = received / np.where(gains, gains, 1)[:, None]
    return band_sinr(sinrs.T), equalised.reshape(len(received), -1)
