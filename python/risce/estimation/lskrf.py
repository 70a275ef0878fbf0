"""The closed-form baselines: unstructured least squares, and its Khatri-Rao factorisation (LSKRF)."""

import numpy as np

from risce._arrays import Array, power
from risce.estimation.base import Estimate, Estimator, Options, cascade_of, unknown_noise
from risce.estimation.identifiability import require_identifiable, require_patterns
from risce.estimation.training import Training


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


class Lskrf(Estimator):
    """Least squares for the cascade, then the best rank-one fit to each element."""

    method = "lskrf"

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        self._require_enough_patterns()

    def _require_enough_patterns(self) -> None:
        require_identifiable(self._training, *self._shape[1:])

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        self._check_values(z)
        training = self._training
        unstructured = training.least_squares(z)
        hops = rank_one(unstructured)
        structured = cascade_of(*hops)
        cascade = structured if self.method == "lskrf" else unstructured
        noise, nmse = self._noise_and_error(z, unstructured, structured, noise_var)
        return Estimate(*hops, training.direct(z, cascade), noise, nmse, 1, True, self.method, cascade)

    def _noise_and_error(
        self, z: Array, unstructured: Array, structured: Array, noise_var: float | None
    ) -> tuple[float, float]:
        training = self._training
        patterns, antennas, users = self._shape
        entries, kept = antennas * users, antennas + users - 1
        spare = (patterns - training.direct_path - training.rank) * entries
        noise_gain = float(np.sum(training.singular_values**-2.0))
        discarded = float(power(unstructured - structured).sum())
        if noise_var is None:
            if spare:
                noise_var = training.residual(z, unstructured) / spare
            elif entries > kept:
                noise_var = discarded / (noise_gain * (entries - kept))
            else:
                return unknown_noise(z)
        # The error per entry shows in what the rank-one fit discards, whether noise or leakage caused it.
        per_entry = discarded / (entries - kept) if entries > kept else 0.0
        per_entry = max(per_entry, noise_var * noise_gain)
        energy = float(power(unstructured).sum())
        signal = max(energy - per_entry * entries, 1e-3 * energy)
        unseen = 1 - training.rank / training.elements
        error = per_entry * (kept if self.method == "lskrf" else entries) / signal
        return noise_var, min(error * (1 - unseen) ** 2 + unseen**2, 1.0)


class Ls(Lskrf):
    """Least squares for each of the cascade's N K M entries. The hops are LSKRF's."""

    method = "ls"

    def _require_enough_patterns(self) -> None:
        training = self._training
        require_patterns(
            training, training.elements + training.direct_path, f"unstructured LS with N={training.elements}"
        )
