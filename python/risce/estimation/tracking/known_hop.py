"""One frame's linear algebra when `ris_to_bs` is known, or nearly so.

Frames are (P, K M) and have no mean when there is a direct path. Leading axes pass through.
"""

import numpy as np
from scipy.linalg import lapack

from risce._arrays import Array, energy, power
from risce.estimation.training import Training
from risce.model.channels import cascade_of

# Keeps an element that no antenna hears from dividing by zero.
_LEAST_ENERGY = 1e-200
# A ridge of this share of the diagonal keeps a singular matrix positive definite through rounding.
_LEAST_RIDGE_SHARE = 1e-12
# This one does so for a matrix of zeros.
_LEAST_RIDGE = 1e-290
# This share of a frame is always taken for signal, so that the users' prior stays above zero in heavy noise.
_LEAST_SIGNAL = 0.05
# The users' fit may absorb nearly all of a hop's error. The exposure is kept above this share of the information.
_LEAST_EXPOSURE_SHARE = 1e-3
# And above this, so that its square is not zero.
_LEAST_EXPOSURE = 1e-140
# With equal eigenvalues a residual's shape tells nothing. This share of the usual contrast keeps the division finite.
_LEAST_CONTRAST = 1e-6


def across(hop: Array, changes: Array) -> Array:
    """`changes` (..., K, N) less their part along each column of `hop`, which the users' hop can absorb."""
    column_energies = power(hop).sum(axis=0) + _LEAST_ENERGY
    along = (hop.conj() * changes).sum(axis=-2, keepdims=True) / column_energies
    return changes - along * hop


class Ridge:
    """Solves (matrix + ridge I) x = right, for a Hermitian matrix."""

    def __init__(self, matrix: Array, ridge: float) -> None:
        loaded = np.array(matrix, order="F")
        diagonal = loaded.T.reshape(-1)[:: len(matrix) + 1]
        self.ridge = max(ridge, _LEAST_RIDGE_SHARE * diagonal.real.max(), _LEAST_RIDGE)
        diagonal += self.ridge
        # The inverse is L^-H L^-1, with L the Cholesky factor.
        factor, _ = lapack.zpotrf(loaded, lower=1, overwrite_a=1)
        self._half, _ = lapack.ztrtri(factor, lower=1, overwrite_c=1)
        self._other_half = self._half.conj().T

    def solve(self, right: Array) -> Array:
        return self._other_half @ (self._half @ right)

    def inverse(self) -> Array:
        return self._other_half @ self._half

    def inverse_diagonal(self) -> Array:
        return np.einsum("ij,ji->i", self._other_half, self._half).real


class KnownHop:
    """A hop (K, N) under a schedule."""

    def __init__(self, hop: Array, training: Training) -> None:
        self.hop = hop
        self.training = training
        self.overlap = hop.conj().T @ hop
        self.normal = training.gram * self.overlap
        """The users' normal equations."""
        self._adjoint = training.centred.conj().T
        self._listeners = hop.conj().T[:, None].copy()

    def frame_of(self, hop: Array, users: Array) -> Array:
        """The frame that `hop` (..., K, N) and `users` (N, M) would give without noise."""
        cascade = cascade_of(hop, users)
        return self.training.centred @ cascade.reshape(*cascade.shape[:-2], -1)

    def users_of(self, frame: Array, solver: Ridge) -> Array:
        """The users' hop (..., N, M) that explains `frame`, by a `solver` of `normal`."""
        combined = self._listeners @ self._matched(frame)
        return solver.solve(combined[..., 0, :])

    def pull(self, residual: Array, users: Array) -> Array:
        """The direction (..., K, N) in which `hop` would have to move to explain `residual`."""
        by_element = self._matched(residual) @ users.conj()[:, :, None]
        return by_element[..., 0].swapaxes(-1, -2)

    def _matched(self, frame: Array) -> Array:
        """The matched filter's output, (..., N, K, M)."""
        return (self._adjoint @ frame).reshape(*frame.shape[:-2], self.training.elements, len(self.hop), -1)


class UsersFit:
    """The linear MMSE estimate of the users' hop."""

    def __init__(self, known: KnownHop, noise: float, prior: float) -> None:
        self.known = known
        self.prior = prior
        """The variance of one entry of the users' hop."""
        self.solver = Ridge(known.normal, noise / prior)
        self.variances = self.solver.ridge * prior * self.solver.inverse_diagonal()
        """Of each element's error, for any one user."""
        strengths = known.overlap.diagonal().real
        self.nmse = float(self.variances @ strengths / (prior * strengths.sum()))
        """The cascade's error from the noise and from what the patterns miss."""

    def __call__(self, frame: Array) -> Array:
        return self.known.users_of(frame, self.solver)

    def hop_nmse(self, errors: Array, users: Array) -> float:
        """What `errors` (count, K, N) in the hop do to the cascade, once this fit has reacted to them."""
        hop = self.known.hop
        reaction = self(self.known.frame_of(errors, users))
        wrong = energy(cascade_of(errors, users) - cascade_of(hop, reaction)) / len(errors)
        return wrong / (self.prior * users.shape[1] * energy(hop))


def users_power(known: KnownHop, frame: Array, noise: float) -> float:
    """The variance of one entry of the users' hop, from the frame's energy."""
    training = known.training
    antennas = len(known.hop)
    total = energy(frame)
    unwanted = noise * training.free_patterns * frame.shape[1]
    signal = max(total - unwanted, _LEAST_SIGNAL * total)
    per_user = signal * antennas / frame.shape[1]
    return per_user / known.normal.trace().real


class Misfit:
    """The part of a frame that no users could explain, as evidence about the known hop.

    With a variance v in each entry of that hop, E[energy] = spare * noise + exposure * v. The projection
    has no prior, since one would push the hop along whatever directions the frames cannot see.
    """

    def __init__(self, known: KnownHop, frame: Array) -> None:
        training = known.training
        antennas = len(known.hop)
        self.known = known
        self._exact = Ridge(known.normal, 0.0)
        residual = self.unexplained(frame)
        user_count = frame.shape[1] // antennas
        inverse = self._exact.inverse()
        undetermined = self._exact.ridge * inverse.trace().real
        self.spare = user_count * (training.free_patterns * antennas - training.elements + undetermined)
        """The equations that fitting the users leaves over."""
        self.energy = energy(residual)
        level = self.energy / self.spare
        self.fit = UsersFit(known, level, users_power(known, frame, level))
        users = self.fit(frame)
        self.users = users
        self.pull = known.pull(residual, users)
        self.information = training.gram * (users.conj() @ users.T)
        """(N, N): about one antenna's row of the hop, if the users were exact."""
        reaction = training.gram @ (inverse * known.overlap.conj())
        absorbed_by_element = np.einsum("ij,ji->i", reaction, training.gram).real
        absorbed = float(power(users).sum(axis=1) @ absorbed_by_element)
        total = self.information.trace().real
        self.exposure = max(antennas * total - absorbed, _LEAST_EXPOSURE_SHARE * total, _LEAST_EXPOSURE)
        """The residual's energy for each unit of variance in the hop."""

        # Noise is white, while an error in the hop follows the eigenvalues of `information`. Fitting the
        # users narrows their spread by the share of the equations that it leaves.
        rows = training.free_patterns * user_count
        spread = energy(self.information) / rows - (total / rows) ** 2
        least_contrast = _LEAST_CONTRAST * self.exposure**2 / self.spare
        self.contrast = max(spread * self.spare**2 / (rows * antennas), least_contrast)
        """The precision of `told_by_shape`, for a residual of unit power."""

    def unexplained(self, frame: Array) -> Array:
        """What is left of `frame` after the least-squares fit of the users."""
        users = self.known.users_of(frame, self._exact)
        return frame - self.known.frame_of(self.known.hop, users)

    def told_by_shape(self, pull_energy: float, residual_energy: float) -> float:
        """The v that a residual's shape points to, whatever the noise."""
        return (pull_energy - residual_energy * self.exposure / self.spare) / self.contrast
