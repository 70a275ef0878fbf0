"""The expected error of a fit whose two hops are strongly coupled.

Around the fit the posterior is taken as Gaussian. Each hop's own covariance, with the other hop known, is an
N x N matrix. Their joint covariance is never formed: conjugate gradients apply it to random probes instead
(Hutchinson's trace estimator), at O(N^2 (K + M)) a step.
"""

from functools import lru_cache

import numpy as np

from risce._arrays import Array, power
from risce.estimation.hermitian import inverses
from risce.estimation.training import Training

_PROBES = 2
_MAX_STEPS = 200
# Stop when the steps to come would add about this share.
_REMAINING_SHARE = 0.05


def posterior_nmse(ris_to_bs: Array, users_to_ris: Array, training: Training, noise_var: float) -> float:
    """The cascade's NMSE around these hops, under the white Gaussian priors that ALS assumes."""
    first, second = np.sqrt(power(ris_to_bs).sum(axis=0)), np.sqrt(power(users_to_ris).sum(axis=1))
    antennas, users, elements = len(ris_to_bs), users_to_ris.shape[1], training.elements
    level = float(np.mean((first * second) ** 2)) / (antennas * users)
    if not level > 0:
        return 1.0
    # Balanced hops, with entries of about unit power.
    shift = np.sqrt(np.maximum(second, 1e-150) / np.maximum(first, 1e-150))
    hops = ris_to_bs * shift / level**0.25, users_to_ris.T / shift / level**0.25
    weight = training.gram * min(level / max(noise_var, 1e-300), 1e10 / training.column_energy.max())
    covariances = inverses(np.stack([weight * (hop.conj().T @ hop) + np.eye(elements) for hop in hops[::-1]]))
    variances = covariances.diagonal(axis1=1, axis2=2).real
    apart = (antennas * variances[0] + users * variances[1]) @ (first * second) / np.sqrt(level)
    error = apart * coupling(*hops, weight, covariances[:1], covariances[1:])
    return float(error / (elements * antennas * users))


def coupling(first: Array, second: Array, weight: Array, first_covariance: Array, second_covariances: Array) -> float:
    """The cascade's error over the sum of the errors that each hop would leave if the other were known.

    The hops are rows, (K, N) and (M, N), and `weight` is Phi^H Phi / noise. The covariances are those of one row:
    (1, N, N) when all rows share it, and otherwise one for each row.
    """

    def pull(hop: Array, other: Array, change: Array) -> Array:
        """What a `change` of the `other` hop adds to the normal equations of `hop`."""
        return hop @ (weight.T * (change.swapaxes(1, 2) @ other.conj()))

    on_first, on_second = _probe(first, second)
    moved = _times(first_covariance, on_first)
    total = np.vdot(on_first, moved).real
    apart = total + np.vdot(on_second, _times(second_covariances, on_second)).real
    # Conjugate gradients on the second hop's Schur complement, with its own covariance as the preconditioner.
    residual = unconditioned = on_second - pull(second, first, moved)
    direction = _times(second_covariances, residual)
    size = np.vdot(residual, direction).real
    for step in range(1, _MAX_STEPS + 1):
        image = unconditioned - pull(second, first, _times(first_covariance, pull(first, second, direction)))
        curvature = np.vdot(direction, image).real
        if not curvature > 0:
            break
        gain = size**2 / curvature
        total += gain
        if gain * step < _REMAINING_SHARE * total:
            break
        residual = residual - size / curvature * image
        conditioned = _times(second_covariances, residual)
        earlier, size = size, np.vdot(residual, conditioned).real
        direction, unconditioned = conditioned + size / earlier * direction, residual + size / earlier * unconditioned
    return float(total / apart) if apart > 0 else 1.0


def _times(covariances: Array, rows: Array) -> Array:
    if len(covariances) == 1:
        return rows @ covariances[0].T
    return (covariances @ rows.transpose(1, 2, 0)).transpose(2, 0, 1)


def _probe(first: Array, second: Array) -> tuple[Array, Array]:
    """A white perturbation of the cascade, carried back to each hop: (probes, K, N) and (probes, M, N)."""
    on_first, on_second = np.split(_phases(len(first) + len(second), first.shape[1]), [len(first)], axis=1)
    first_norm, second_norm = (np.sqrt(power(hop).sum(axis=0)) + 1e-100 for hop in (first, second))
    # Both hops feel the same part of it along the element's own cascade.
    along_first = (first.conj() * on_first).sum(axis=1, keepdims=True) / first_norm
    along_second = (second.conj() * on_second).sum(axis=1, keepdims=True) / second_norm
    return second_norm * on_first, first_norm * (on_second + second / second_norm * (along_first - along_second))


@lru_cache(maxsize=4)
def _phases(rows: int, elements: int) -> Array:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((_PROBES, rows, elements)))
