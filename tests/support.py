"""Plain NumPy references and small helpers, written apart from the code under test."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
FACTORY = Path(os.environ.get("RISCE_CHANNELS") or ROOT.parent / "shared/data/factory-60ghz/channels.npz")
needs_factory = pytest.mark.skipif(
    not FACTORY.exists(), reason="the ray-traced channels are not here; see RISCE_CHANNELS"
)
COMMAND = [sys.executable, "-m", "risce"]


class Frame(NamedTuple):
    z: np.ndarray
    phi: np.ndarray
    ris_to_bs: np.ndarray
    users_to_ris: np.ndarray
    cascade: np.ndarray
    noise_var: float


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def dft(patterns, elements):
    return np.exp(-2j * np.pi * np.outer(np.arange(patterns), np.arange(elements)) / max(patterns, elements))


def observe(rng, ris_to_bs, users_to_ris, phi, snr_db, direct=0):
    """One frame at an SNR after despreading."""
    cascade = np.einsum("kn,nm->nkm", ris_to_bs, users_to_ris)
    noise_var = np.sum(np.abs(cascade) ** 2) / cascade[0].size * np.mean(np.abs(phi) ** 2) * 10 ** (-snr_db / 10)
    clean = np.stack([ris_to_bs @ np.diag(pattern) @ users_to_ris for pattern in phi]) + direct
    return Frame(
        clean + np.sqrt(noise_var) * gaussian(rng, *clean.shape),
        phi,
        ris_to_bs,
        users_to_ris,
        cascade,
        noise_var,
    )


def rayleigh_frame(rng, antennas, users, phi, snr_db, direct=0):
    elements = phi.shape[1]
    return observe(rng, gaussian(rng, antennas, elements), gaussian(rng, elements, users), phi, snr_db, direct)


def db(ratio):
    return 10 * np.log10(ratio)


def nmse(estimate, truth):
    return np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2)


def aligned_nmse(cascade, truth):
    """NMSE up to each user's complex gain."""
    cascade = cascade.astype(complex)
    gains = np.sum(cascade.conj() * truth, axis=(0, 1)) / np.maximum(np.sum(np.abs(cascade) ** 2, axis=(0, 1)), 1e-300)
    return nmse(cascade * gains, truth)


def cli(*arguments, timeout=100, env=None, **options):
    """Run the command line with no screen, unless `env` gives one."""
    plain = {name: value for name, value in os.environ.items() if name not in ("DISPLAY", "WAYLAND_DISPLAY")}
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, env=plain | (env or {}), **options)


def assert_refused(result, *words):
    """A short error that holds each of `words`, a non-zero exit, and no traceback."""
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
    for word in words:
        assert word in result.stderr
