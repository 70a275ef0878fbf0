"""The pair of hops that is nearest to a cascade, element by element."""

import numpy as np

from risce._arrays import Array, power

# Keeps an element that nobody hears from dividing by zero.
_LEAST_NORM = 1e-100


def rank_one(cascade: Array) -> tuple[Array, Array]:
    """The hops (K, N) and (N, M) whose product is nearest to `cascade` (N, K, M)."""
    left, values, right = np.linalg.svd(cascade, full_matrices=False)
    scale = np.sqrt(values[:, :1])
    ris_to_bs = np.ascontiguousarray((left[:, :, 0] * scale).T)
    users_to_ris = right[:, 0] * scale
    return ris_to_bs, users_to_ris


def rank_one_users(cascade: Array) -> Array:
    """A quick stand-in for `rank_one`'s second hop, as (M, N) near unit size: one power iteration."""
    cascade = cascade / np.abs(cascade).max()
    best_antennas = power(cascade).sum(axis=2).argmax(axis=1)
    best_rows = cascade[np.arange(len(cascade)), best_antennas]
    antennas = np.einsum("nkm,nm->nk", cascade.conj(), best_rows)
    users = np.einsum("nk,nkm->mn", antennas, cascade)
    norms = np.maximum(np.linalg.norm(users, axis=0), _LEAST_NORM)
    return np.ascontiguousarray(users / norms)
