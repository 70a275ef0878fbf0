"""Genie-aided least squares: each hop, estimated by someone who is told the other."""

import numpy as np

from risce._arrays import Array


def genie_ls(z: Array, phi: Array, ris_to_bs: Array, users_to_ris: Array) -> tuple[Array, Array]:
    """The LS estimates of `ris_to_bs` (K, N) and `users_to_ris` (N, M) from `z` (P, K, M), each given the other."""
    gram = phi.conj().T @ phi
    matched = np.tensordot(phi.conj().T, z, 1)
    first = np.linalg.solve(
        gram * (users_to_ris.conj() @ users_to_ris.T), np.einsum("nkm,nm->nk", matched, users_to_ris.conj())
    )
    second = np.linalg.solve(
        gram * (ris_to_bs.conj().T @ ris_to_bs), np.einsum("nkm,kn->nm", matched, ris_to_bs.conj())
    )
    return first.T, second
