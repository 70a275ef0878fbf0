"""Channels with a geometry, written apart from the code under test."""

from functools import cache

import numpy as np

import risce
from support import FACTORY, db, gaussian, nmse, observe


def signs(rng, patterns, elements=64):
    return rng.choice([-1.0, 1.0], (patterns, elements))


def plane_wave(rng, shape):
    """From a random direction, which no grid holds."""
    down, across = (np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) * np.arange(side)) for side in shape)
    return np.exp(2j * np.pi * rng.random()) * np.kron(down, across)


def few_paths(rng, antennas=8, users=4, shape=(8, 8), gains=(1, 0.3, 0.3)):
    first = sum(gain * np.outer(plane_wave(rng, (1, antennas)), plane_wave(rng, shape)) for gain in gains)
    return first, np.column_stack([sum(gain * plane_wave(rng, shape) for gain in gains) for _ in range(users)])


def rayleigh(rng, antennas=8, users=4):
    return gaussian(rng, antennas, 64), gaussian(rng, 64, users)


def rician(rng):
    """Both hops with a Rician factor of 10 dB."""
    return tuple(fixed + 0.1**0.5 * rest for fixed, rest in zip(few_paths(rng, gains=[1]), rayleigh(rng), strict=True))


@cache
def _factory_arrays():
    with np.load(FACTORY) as arrays:
        return arrays["ris_to_bs"], arrays["users_to_ris"]


def factory(rng):
    first, second = _factory_arrays()
    return first, second[:, rng.choice(second.shape[1], 4, replace=False)]


def frames(rng, channel, phi, snr_db, count, direct_db=None):
    """Frames on fresh channels, with a direct path `direct_db` above one element's if given."""
    for _ in range(count):
        first, second = channel(rng)
        level = 0 if direct_db is None else 10 ** (direct_db / 20) * np.abs(first).mean() * np.abs(second).mean()
        yield observe(rng, first, second, phi, snr_db, level * gaussian(rng, len(first), second.shape[1]))


def medians_db(method, batch, known_noise=False, **options):
    """The median NMSE of a method over some frames, and the median of its prediction less the truth."""
    errors, gaps = [], []
    for frame in batch:
        noise_var = frame.noise_var if known_noise else None
        found = risce.estimate(frame.z, frame.phi, method, noise_var=noise_var, **options)
        errors.append(db(nmse(found.cascade, frame.cascade)))
        gaps.append(db(found.predicted_nmse) - errors[-1])
    return np.median(errors), np.median(gaps)
