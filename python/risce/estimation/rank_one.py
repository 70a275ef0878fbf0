"""The pair of hops that is nearest to a cascade, element by element."""

import numpy as np

from risce._arrays import Array, power


def rank_one(cascade: Array) -> tuple[Array, Array]:
    """The hops (K, N) and (N, M) whose product is nearest to `cascade` (N, K, M)."""
    left, values, right = np.linalg.svd(cascade, full_matrices=False)
    scale = np.sqrt(values[:, :1])
    return np.ascontiguousarray((left[:, :, 0] * scale).T), right[:, 0] * scale


def rank_one_users(cascade: Array) -> Array:
    """A quick stand-in for `rank_one`'s second hop, as (M, N) near unit size: one power iteration."""
    cascade = cascade / np.abs(cascade).max()
    row = cascade[np.arange(len(cascade)), power(cascade).sum(axis=2).argmax(axis=1)]
    users = np.einsum("nk,nkm->mn", np.einsum("nkm,nm->nk", cascade.conj(), row), cascade)
    return np.ascontiguousarray(users / np.maximum(np.linalg.norm(users, axis=0), 1e-100))
