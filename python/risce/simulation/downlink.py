"""The downlink: precoded symbols cross the transposed channel, and each user measures what arrives."""

import numpy as np

from risce._arrays import TINY, Array, complex_normal, power

BURST = 4096
"""The symbols in a simulated burst, which measure an SINR to about 0.1 dB."""
CONSTELLATION_POINTS = 256
"""Those of them that go to the dashboard."""


def qpsk(rng: np.random.Generator, *shape: int) -> Array:
    return np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5)).astype(np.complex64)


def cross_downlink(channel: Array, sent: Array, noise_var: float, rng: np.random.Generator) -> Array:
    """The samples (M, n) that the users receive from `sent` (K, n), over the uplink `channel` (K, M)."""
    return channel.T @ sent + np.sqrt(noise_var) * complex_normal(rng, sent.shape[1], channel.shape[1]).T


def measure_sinr(symbols: Array, received: Array) -> tuple[Array, Array]:
    """Each user's SINR (M,) from the symbols meant for it, and its received samples scaled onto those symbols."""
    gains = (symbols.conj() * received).mean(axis=1) / np.maximum(power(symbols).mean(axis=1), TINY)
    wanted = gains[:, None] * symbols
    sinr = power(wanted).mean(axis=1) / np.maximum(power(received - wanted).mean(axis=1), TINY)
    return sinr, received / np.where(gains, gains, 1)[:, None]
