"""The expected error of a fit, where counting its unknowns is not enough.

Around the fit the posterior is taken as Gaussian. Each hop's own covariance, with the other hop known, is an
N x N matrix. Their joint covariance is never formed: conjugate gradients apply it to random probes instead
(Hutchinson's trace estimator), at O(N^2 (K + M)) a step.
"""

from functools import lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from risce._arrays import Array, power
from risce.estimation.kernels.hermitian import inverses
from risce.estimation.training import Training
from risce.model.estimate import Estimate

UNRELATED_NMSE = 2.0
"""That of an estimate as strong as the channel and unrelated to it."""

# Each probe already averages over all the unknowns, so a few are enough.
_PROBES = 4
# Ends the conjugate gradients on a fit that is hardly determined at all.
_MAX_ITERATIONS = 200
# Stop when the iterations to come would add about this share.
_REMAINING_SHARE = 0.05

# The sizes of three effects beyond the Gaussian posterior, fitted to simulations from 0 to 40 dB.
_OVERFITTING = 1.2  # the fit turns towards the noise
_SECOND_ORDER = 2.5  # the product of the hops' errors acts as further noise
_FALSE_RANK = 2.8  # absorbed noise makes a low-rank channel look richer

# Up to this many times the fit's error may be absorbed noise along one axis.
_SUSPECT = 3.0
# If every axis keeps this share of its energy, a second look is not worth its time.
_UNCHANGED = 0.7

# Above this NMSE the coupling changes with each frame's noise, so an earlier one is not kept.
_KEPT_BELOW = 0.05
# Nor is it once the error of the hops apart has changed by a factor outside this range.
_KEPT_ERROR_RATIOS = 0.75, 1.33
# Nor once the cascade correlates less than this with the one that it was found for.
_KEPT_LIKENESS = 0.93

# A cascade with less than this share of the noise's power is no estimate at all.
_LEAST_SNR = 1e-30
# Beyond the SNR of this noise the priors would vanish in rounding, and the error is proportional to the noise anyway.
_LEAST_NOISE = 1e-10
# Keeps the ratio of an element's two hops finite when one of them is zero.
_LEAST_HOP = 1e-150
# Keeps an element that nobody hears from dividing a probe by zero.
_LEAST_NORM = 1e-100


def heard_users(z: Array) -> int:
    """A user whose part of `z` was set to zero has no noise either, and so says nothing about it."""
    return int(z.any(axis=(0, 1)).sum())


def overfitting(nmse: float, unknowns: int, spare: int) -> float:
    """How much stronger the noise is than the residual of a fit with this NMSE says.

    At low SNR a fit turns towards the noise, and so leaves less of it than its spare equations should.
    """
    return sqrt(1 + _OVERFITTING * min(nmse * unknowns / spare, 1.0))


class Coupling(NamedTuple):
    """How many times the error exceeds that of the hops apart, and the estimate for which that was found."""

    factor: float
    apart: float
    ris_to_bs: Array
    users_to_ris: Array
    training: Training


class PosteriorNmse(NamedTuple):
    """The cascade's NMSE, as the posterior has it."""

    apart: float  # with each hop's error taken as if the other hop were known
    together: float


def find_coupling(
    z: Array, found: Estimate, training: Training, noise_var: float, apart: float, earlier: Coupling | None
) -> Coupling:
    """It costs more than a warm fit, so an `earlier` one stands until the channel or the noise has moved."""
    if earlier and earlier.training is training and _still_holds(earlier, found, apart):
        return earlier
    nmse = coupled_nmse(z, found.ris_to_bs, found.users_to_ris, training, noise_var)
    factor = max(nmse / apart, 1.0)
    return Coupling(factor, apart, found.ris_to_bs, found.users_to_ris, training)


def _still_holds(earlier: Coupling, found: Estimate, apart: float) -> bool:
    lowest, highest = _KEPT_ERROR_RATIOS
    if not (earlier.factor * apart < _KEPT_BELOW and lowest < apart / earlier.apart < highest):
        return False
    by_element = (earlier.ris_to_bs.conj() * found.ris_to_bs).sum(axis=0)
    by_user = by_element @ (earlier.users_to_ris.conj() * found.users_to_ris)
    # Each user's phase is free, so users are compared one by one.
    shared = np.abs(by_user).sum()
    return bool(shared > _KEPT_LIKENESS * sqrt(_cascade_energy(found) * _cascade_energy(earlier)))


def _cascade_energy(hops: Estimate | Coupling) -> float:
    return float(power(hops.ris_to_bs).sum(axis=0) @ power(hops.users_to_ris).sum(axis=1))


def coupled_nmse(z: Array, ris_to_bs: Array, users_to_ris: Array, training: Training, noise_var: float) -> float:
    """The NMSE of an ALS fit, including two effects that its own posterior cannot see.

    Noise that the fit has absorbed makes a low-rank channel look richer, and so better determined, than it is.
    And the product of the two hops' errors acts as further noise once the coupling has made them large.
    """
    apart, together = posterior_nmse(ris_to_bs, users_to_ris, training, noise_var)
    varying = training.varying(z)
    by_antenna = varying.swapaxes(0, 1)
    by_user = varying.transpose(2, 0, 1)
    first, first_kept = _as_seen(by_antenna, ris_to_bs, users_to_ris.T, training, noise_var, together)
    second, second_kept = _as_seen(by_user, users_to_ris.T, first, training, noise_var, together)
    from_coupling = max(together / apart - 1, 0)
    nmse = together * (1 + _SECOND_ORDER * together * from_coupling)
    if min(first_kept, second_kept) < _UNCHANGED:
        as_seen = posterior_nmse(first, second.T, training, noise_var).together
        nmse *= max(as_seen / together, 1) ** _FALSE_RANK
    return nmse


def _as_seen(
    z: Array, hop: Array, other: Array, training: Training, noise_var: float, nmse: float
) -> tuple[Array, float]:
    """Shrink `hop` (rows, N), along each principal axis of `z` (rows, ...), to the signal that z shows there.

    Returns it in those axes, and the smallest share of energy that an axis kept.
    """
    unfolded = z.reshape(len(z), -1)
    rows = len(z)
    samples = unfolded.shape[1] * (1 - training.direct_patterns / training.patterns)
    values, axes = np.linalg.eigh(unfolded @ unfolded.conj().T)
    # Noise alone lifts an eigenvalue up to the Marchenko-Pastur edge; beyond it the lift can be undone.
    edge = np.sqrt(rows * samples)
    excess = values / noise_var - samples
    beyond = excess - rows
    undone = (beyond + np.sqrt(np.maximum(beyond**2 - 4 * edge**2, 0))) / 2
    signal = np.where(beyond > 2 * edge, undone, np.clip(excess, 0, edge)) * noise_var
    turned = axes.conj().T @ hop
    fitted = power(turned) @ (power(other).sum(axis=0) * training.column_energy)
    # An axis may also be genuine and lie where the schedule sees little, so no more goes than the error can explain.
    signal = np.maximum(signal, fitted - _SUSPECT * nmse * fitted.sum())
    kept = np.divide(signal, fitted, out=np.ones(rows), where=signal < fitted)
    return turned * np.sqrt(kept)[:, None], float(kept.min())


def posterior_nmse(ris_to_bs: Array, users_to_ris: Array, training: Training, noise_var: float) -> PosteriorNmse:
    """The cascade's NMSE around these hops, under ALS's white priors."""
    first_norms = np.sqrt(power(ris_to_bs).sum(axis=0))
    second_norms = np.sqrt(power(users_to_ris).sum(axis=1))
    strengths = first_norms * second_norms
    antennas = len(ris_to_bs)
    users = users_to_ris.shape[1]
    elements = training.elements
    level = float(np.mean(strengths**2)) / (antennas * users)
    if not level > _LEAST_SNR * noise_var:
        return PosteriorNmse(1.0, 1.0)

    # Balanced hops, as rows, with entries of about unit power.
    shift = np.sqrt(np.maximum(second_norms, _LEAST_HOP) / np.maximum(first_norms, _LEAST_HOP))
    first = ris_to_bs * shift / level**0.25
    second = users_to_ris.T / shift / level**0.25
    assumed = max(noise_var / level, _LEAST_NOISE * training.column_energy.max())
    weight = training.gram / assumed

    # What the frame tells of each hop depends on the other one.
    precisions = [weight * (other.conj().T @ other) + np.eye(elements) for other in (second, first)]
    covariances = inverses(np.stack(precisions))
    first_variances, second_variances = covariances.diagonal(axis1=1, axis2=2).real
    error = (antennas * first_variances + users * second_variances) @ strengths / np.sqrt(level)
    apart = float(error * noise_var / (level * assumed * elements * antennas * users))
    factor = coupling(first, second, weight, covariances[:1], covariances[1:])
    return PosteriorNmse(apart, apart * factor)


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
    residual = on_second - pull(second, first, moved)
    unconditioned = residual  # `direction` before the preconditioner
    direction = _times(second_covariances, residual)
    size = np.vdot(residual, direction).real
    for iteration in range(1, _MAX_ITERATIONS + 1):
        reaction = _times(first_covariance, pull(first, second, direction))
        image = unconditioned - pull(second, first, reaction)
        curvature = np.vdot(direction, image).real
        if not curvature > 0:
            break
        gain = size**2 / curvature
        total += gain
        if gain * iteration < _REMAINING_SHARE * total:
            break
        residual = residual - size / curvature * image
        conditioned = _times(second_covariances, residual)
        earlier = size
        size = np.vdot(residual, conditioned).real
        direction = conditioned + size / earlier * direction
        unconditioned = residual + size / earlier * unconditioned
    return float(total / apart) if apart > 0 else 1.0


def _times(covariances: Array, rows: Array) -> Array:
    """Each of `rows` (probes, rows, N) times its own covariance, or the one that all share."""
    if len(covariances) == 1:
        return rows @ covariances[0].T
    return (covariances @ rows.transpose(1, 2, 0)).transpose(2, 0, 1)


def _probe(first: Array, second: Array) -> tuple[Array, Array]:
    """A white perturbation of the cascade, carried back to each hop: (probes, K, N) and (probes, M, N)."""
    antennas, elements = first.shape
    phases = _phases(antennas + len(second), elements)
    on_first = phases[:, :antennas]
    on_second = phases[:, antennas:]
    first_norm = np.sqrt(power(first).sum(axis=0)) + _LEAST_NORM
    second_norm = np.sqrt(power(second).sum(axis=0)) + _LEAST_NORM
    # Both hops feel the same part of it along the element's own cascade.
    along_first = (first.conj() * on_first).sum(axis=1, keepdims=True) / first_norm
    along_second = (second.conj() * on_second).sum(axis=1, keepdims=True) / second_norm
    on_second = on_second + second / second_norm * (along_first - along_second)
    return second_norm * on_first, first_norm * on_second


@lru_cache(maxsize=4)
def _phases(rows: int, elements: int) -> Array:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((_PROBES, rows, elements)))
