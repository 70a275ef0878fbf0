"""Genie-aided least squares: each hop, estimated by someone who is told the other."""

import numpy as np

from risce._arrays import Array


def genie_ls(z: Array, phi: Array, ris_to_bs: Array, users_to_ris: Array) -> tuple[Array, Array]:
    """The LS estimates of `ris_to_bs` (K, N) and `users_to_ris` (N, M) from `z` (P, K, M), each given the other."""
    gram = phi.conj().T @ phi
    matched = np.tensordot(phi.conj().T, z, 1)

    first_gram = gram * (users_to_ris.conj() @ users_to_ris.T)
    first_matched = np.einsum("nkm,nm->nk", matched, users_to_ris.conj())
    first_hop = np.linalg.solve(first_gram, first_matched).T

    second_gram = gram * (ris_to_bs.conj().T @ ris_to_bs)
    second_matched = np.einsum("nkm,kn->nm", matched, ris_to_bs.conj())
    second_hop = np.linalg.solve(second_gram, second_matched)
    return first_hop, second_hop
