"""From responses under known patterns to each element's channel, under a prior that is learned from them.

Each column y (P,) of the responses is phi @ c + noise, where c has the covariance `size` T. All columns share T, which
is a `DirectionPrior`. In the eigenvectors of phi T phi^H every column's covariance is diagonal, whatever its size.
"""

import numpy as np
import scipy.linalg

from risce._arrays import TINY, Array, complex_normal, power
from risce.fitting.direction_prior import OVERSAMPLING, DirectionPrior
from risce.fitting.tables import times

FULL_RANK = 0.9
"""Patterns of at least this rank, as a share of the elements, determine the surface without any prior."""
# Ends the learning of a prior that never settles.
_MAX_ITERATIONS = 30
# A noise that nothing shows yet starts at this share of the responses' power.
_FIRST_NOISE = 0.01
# The prior stands once no column's error changes by more than this share, after the directions have had time to grow.
_SETTLED = 0.01
_LEAST_ITERATIONS = 8
# Each iteration decomposes a matrix of the patterns' rank. Above this, only orthogonal patterns learn directions.
_MOST_DENSE_RANK = 600
# A relative error below this counts as none, also in patterns that were stored in single precision.
_EXACT = 1e-6
# No noise is taken to be less than this share of the strongest column's power.
_LEAST_NOISE = 1e-12
# With fewer spare patterns than this, the residual says too little about the noise.
_LEAST_SPARE = 4
# Orthogonal patterns may leave out a few elements, as Hadamard rows do the first, but must move this share.
_MOSTLY = 0.99
# No real element strays from the rest by this many times what the typical one does, unless over this share of them do.
_WILD_ELEMENT = 30
_MOST_WILD = 0.03
# Mending those changes the directions, by which they are then judged again, so many times in all.
_MENDING_ROUNDS = 3


class Regression:
    """Fits `responses` (P, J) to `phi` (P, N). Both have had their mean taken out, and their rows are equally noisy.

    `least_noise` is the noise that is known from elsewhere, or None.
    """

    def __init__(self, phi: Array, responses: Array, shape: tuple[int, int], least_noise: float | None) -> None:
        self._rows, self._elements = phi.shape
        self._shape = shape
        energies = np.einsum("pn,pn->n", phi.real, phi.real)
        if np.iscomplexobj(phi):
            energies += np.einsum("pn,pn->n", phi.imag, phi.imag)
        self._energy = float(energies.mean())
        is_large = min(phi.shape) > _MOST_DENSE_RANK
        self._is_diagonal = is_large and _is_orthogonal(phi, energies)
        self._prior = DirectionPrior(shape, 1 if is_large else OVERSAMPLING)
        self._learns_directions = self._is_diagonal or not is_large
        if self._is_diagonal:
            matched = times(phi.T, responses.conj()).conj()
            self.rank = int(np.count_nonzero(energies > _EXACT * self._energy))
            self._data = self._prior.angles.transform(matched.T).T / np.sqrt(self._energy * len(energies))
        else:
            self._left, self._sensing = _decomposed(phi)
            self.rank = len(self._sensing)
            self._data = times(self._left.conj().T, responses)
        self._spare = len(phi) - 1 - self.rank
        self._outside = np.maximum(power(responses).sum(axis=0) - power(self._data).sum(axis=0), 0)
        self._least_noise = max(least_noise or 0, _LEAST_NOISE * power(responses).mean(axis=0).max(), TINY**0.5)
        self.sees_noise = least_noise is not None or self._spare >= _LEAST_SPARE
        """Whether anything tells noise from diffuse scattering."""
        self.noises: Array = np.maximum(self._outside / max(self._spare, 1), self._least_noise)
        """(J,): whatever the model does not explain."""
        # Too few patterns for diffuse scattering are of use only under a few paths, beside which the noise shows.
        self._learns_noise = self._spare >= _LEAST_SPARE or self.rank + 1 < FULL_RANK * len(energies)
        if self._learns_noise and not self.sees_noise:
            self.noises = _FIRST_NOISE * power(responses).mean(axis=0) + self._least_noise
        self._sizes = power(responses).sum(axis=0) / (self._energy * len(energies)) + TINY**0.5
        self._learn()
        if self._is_diagonal:
            self._mend_elements(energies < _EXACT * self._energy)

    def _learn(self) -> None:
        """Improve the prior, the columns' sizes and the noise in turn, and leave the posterior under them."""
        earlier = np.inf
        for iteration in range(_MAX_ITERATIONS + 1):
            spectrum, self._turn = self._spectrum()
            data = self._data if self._turn is None else self._turn.conj().T @ self._data
            self._variances = spectrum[:, None] * self._sizes + self.noises
            self._weights = data / self._variances
            shares = float((self.noises / self._variances).sum())
            is_settled = abs(shares - earlier) < _SETTLED * shares and iteration > _LEAST_ITERATIONS
            if is_settled or iteration == _MAX_ITERATIONS:
                break
            earlier = shares
            self._learn_prior()
            found = power(self._weights)
            self._sizes *= spectrum @ found / (spectrum @ (1 / self._variances)) + TINY
            if self._learns_noise:
                shown = self.noises**2 * found.sum(axis=0) + self._outside
                spare = (self.noises / self._variances).sum(axis=0) + self._spare
                self.noises = np.maximum(shown / spare, self._least_noise)
        self._eigenvalues = spectrum

    def _mend_elements(self, is_idle: Array) -> None:
        """Let the directions stand in for the elements that the patterns leave out, and for a few that stand far out.

        A product of two orthogonal columns is often a third. So where all neighbours disturb each other alike, the
        whole surface's disturbance passes for a few very strong elements.
        """
        for _ in range(_MENDING_ROUNDS):
            prior = self._prior
            seen = self._by_element(self._data)
            paths = self._by_element(self._energy * len(seen) * prior.powers[:, None] * self._sizes * self._weights)
            strays = (power(seen - paths) / self._variances.mean(axis=0)).sum(axis=1)
            is_wild = strays > _WILD_ELEMENT * np.median(strays)
            is_mended = is_idle | is_wild if is_wild.mean() < _MOST_WILD else is_idle
            seen[is_mended] = paths[is_mended]
            self._data = prior.angles.transform(seen.T).T / np.sqrt(len(seen))
            self._learn()

    def _by_element(self, spectra: Array) -> Array:
        return np.fft.ifft2(spectra.T.reshape(-1, *self._shape), norm="ortho").reshape(len(self._sizes), -1).T

    def _spectrum(self) -> tuple[Array, Array | None]:
        """The eigenvalues of phi T phi^H, and its eigenvectors unless the data are in those already."""
        prior = self._prior
        if self._is_diagonal:
            return self._energy * (prior.floor + len(prior.powers) * prior.powers), None
        if not prior.powers.any():
            return prior.floor * power(self._sensing).sum(axis=1), None
        values, vectors = np.linalg.eigh(self._sensing @ prior.covariance() @ self._sensing.conj().T)
        return np.maximum(values, 0), vectors

    def _turned_sensing(self) -> Array:
        return self._sensing if self._turn is None else self._turn.conj().T @ self._sensing

    def _learn_prior(self) -> None:
        if not self._learns_directions:
            return
        prior = self._prior
        precisions = self._sizes / self._variances
        by_column = precisions.mean(axis=0)
        draws = by_column.sum() ** 2 / (by_column**2).sum()
        if self._is_diagonal:
            scale = self._energy * len(prior.powers)
            found = scale * power(self._weights) @ self._sizes
            expected = scale * precisions.sum(axis=1)
        else:
            seen = prior.angles.transform(self._turned_sensing().conj())
            found = power(seen.T @ self._weights) @ self._sizes
            expected = precisions.sum(axis=1) @ power(seen)
        # The floor is all directions alike.
        share = 1 / len(found)
        prior.floor *= (prior.floor * share * found.sum() + 1) / (prior.floor * share * expected.sum() + 1)
        prior.learn(found, expected, draws)

    def cascade(self) -> Array:
        """(N, J): the posterior mean."""
        if self._is_diagonal:
            return self._by_element(self._eigenvalues[:, None] * self._sizes * self._weights) / np.sqrt(self._energy)
        matched = self._turned_sensing().conj().T @ (self._weights * self._sizes)
        return self._prior.covariance() @ matched if self._prior.powers.any() else self._prior.floor * matched

    def errors(self) -> Array:
        """(J,): the posterior variance of each column's cascade, summed over the elements."""
        prior = self._prior
        if self._is_diagonal:
            return self._eigenvalues @ (self.noises / self._variances) * self._sizes / self._energy
        sensing = self._turned_sensing()
        through = sensing @ prior.covariance() if prior.powers.any() else prior.floor * sensing
        whole = self._sizes * self._elements * (prior.floor + prior.powers.sum())
        return np.maximum(whole - self._sizes**2 * (power(through).sum(axis=1) @ (1 / self._variances)), 0)

    def kept_shares(self, mean_shares: Array) -> Array:
        """(P, J): the share of a row's error, when it is left out, that its residual keeps when it is not.

        `mean_shares` (P,) is each row's weight in the mean that was taken out.
        """
        fitted = 1 - self.noises / self._variances
        if self._is_diagonal:
            # Large orthogonal patterns each see all directions about alike.
            return 1 - mean_shares[:, None] - np.minimum(fitted.sum(axis=0), self.rank) / self._rows
        left = self._left if self._turn is None else self._left @ self._turn
        return 1 - mean_shares[:, None] - power(left) @ fitted


def _is_orthogonal(phi: Array, energies: Array) -> bool:
    """Whether the columns are, with equal energy or none. A random probe tells without forming their products."""
    probe = complex_normal(np.random.default_rng(0), len(energies), 1)
    found = times(phi.T, times(phi, probe).conj()).conj()[:, 0]
    is_even = (np.abs(energies - energies.max()) < _EXACT * energies.max()).mean() > _MOSTLY
    return bool(is_even and np.linalg.norm(found - energies * probe[:, 0]) < _EXACT * np.linalg.norm(found))


def _decomposed(phi: Array) -> tuple[Array, Array]:
    """phi = left @ sensing, where `left` (P, rank) is orthonormal and the rows of `sensing` are orthogonal."""
    left, sizes, right = scipy.linalg.svd(phi, full_matrices=False, check_finite=False)
    rank = np.count_nonzero(sizes > _EXACT * sizes[0])
    return left[:, :rank], sizes[:rank, None] * right[:rank]
