"""Wideband channels, and their precoders and rates in plain NumPy."""

import numpy as np

SAMPLE_RATE = 20e6
BAND_SHARE = 0.81
# Taps this close together, over this many decay times, have an RMS delay within 1 % of the exponential's.
TAPS_PER_SPREAD = 5
SPREADS = 10


def rayleigh_hop(rng, subcarriers, rows, columns, spread_s=50e-9):
    """(F, rows, columns) with entries of unit power, from independent taps with an exponential profile."""
    delays = np.arange(TAPS_PER_SPREAD * SPREADS) * spread_s / TAPS_PER_SPREAD
    profile = np.exp(-delays / spread_s)
    profile /= profile.sum()
    shape = len(delays), rows, columns
    taps = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * np.sqrt(profile / 2)[:, None, None]
    frequencies = np.linspace(-0.5, 0.5, subcarriers) * BAND_SHARE * SAMPLE_RATE
    return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies, delays)), taps, 1)


def draw_band(rng, subcarriers, antennas=4, users=4, elements=64, direct=0.0, spread_s=50e-9):
    return (
        rayleigh_hop(rng, subcarriers, antennas, elements, spread_s),
        rayleigh_hop(rng, subcarriers, elements, users, spread_s),
        rayleigh_hop(rng, subcarriers, antennas, users, spread_s) * direct,
    )


def channels(paths, pattern):
    return paths[2] + np.einsum("fkn,n,fnm->fkm", paths[0], pattern, paths[1])


def textbook_weights(band, kind, noise_var):
    downlink = band.swapaxes(1, 2)
    users = band.shape[2]
    weights = band.conj()
    if kind == "zf":
        weights = np.linalg.pinv(downlink)
    if kind == "mmse":
        weights = weights @ np.linalg.inv(downlink @ weights + users * noise_var * np.eye(users))
    return weights / np.linalg.norm(weights, axis=(1, 2), keepdims=True)


def textbook_sinrs(band, weights, noise_var):
    received = np.abs(band.swapaxes(1, 2) @ weights) ** 2
    wanted = np.einsum("fmm->fm", received)
    return wanted / (received.sum(axis=2) - wanted + noise_var)


def mean_rate(paths, pattern, noise_var, kind="mmse"):
    band = channels(paths, pattern)
    sinrs = textbook_sinrs(band, textbook_weights(band, kind, noise_var), noise_var)
    return np.log2(1 + sinrs).sum(axis=1).mean()


def mean_gain(paths, pattern):
    return (np.abs(channels(paths, pattern)) ** 2).sum(axis=(1, 2)).mean()
