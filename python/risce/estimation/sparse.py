"""Variational Bayes on both hops, each under a sparse prior over angles that is learned from the frame."""

from math import isqrt
from typing import NamedTuple

import numpy as np

from risce._arrays import Array, energy, power
from risce._errors import RisceError
from risce._words import counted
from risce.estimation.angles import Angles, PathDetector, squarest_shape
from risce.estimation.angular_prior import AngularHop
from risce.estimation.base import OUT_OF_RANGE, Estimator, Options
from risce.estimation.identifiability import require_patterns
from risce.estimation.kernels.hermitian import compile_inverses
from risce.estimation.prediction import coupling, heard_users
from risce.estimation.rank_one import rank_one
from risce.estimation.training import Training
from risce.model.channels import cascade_of
from risce.model.estimate import Estimate

# Every iteration inverts N x N matrices, which takes too long beyond this size.
_MAX_ELEMENTS = 1024
# Each user has such a matrix. This many entries take 256 MB, and the fit holds several sets.
_MAX_COVARIANCE_ENTRIES = 2**24
# A prior replaces many patterns, but a few are needed to find its directions.
_FEWEST_PATTERNS = 4
# On a grid this much finer than the surface resolves, every path lies close to one of the directions.
_OVERSAMPLING = 4
# The squares of a z outside this range, or their sums, leave double precision.
_SCALE_RANGE = 1e-150, 1e150
# The covariances are differences of nearly equal matrices, so noise below this share of z is lost in rounding.
_RESOLUTION = 1e-6

# The priors take a few iterations to form, and until then a fit can look settled.
_MIN_ITERATIONS = 8
# A fit that has not settled by now is reported as not converged.
_MAX_ITERATIONS = 150
# Stop when an iteration moves the cascade by less than this share of its error...
_SETTLED_MOVE = 0.003
# ...and changes the error itself by less than this share.
_SETTLED_ERROR = 0.04
# Or stop when the whole fit explains less of z than this share of one entry.
_NOTHING = 0.1
# The antennas' hop is carried on by this share of its last move, which speeds up a slow fit.
_MOMENTUM = 0.8
# The moves of the first few iterations only leave the start behind, and get no momentum.
_PLAIN_ITERATIONS = 3
# Below N patterns the floors can explain anything. Lowering the assumed noise no faster than this each iteration lets
# the strong paths settle first, before the two hops lock each other in place.
_COOLING = 0.7

# The users' prior starts flat, so the first iteration improves it this many times over.
_FIRST_PRIOR_ITERATIONS = 8
# Its power starts with this share in the floor, and the rest spread over all directions.
_FIRST_USERS_FLOOR = 0.5
# The antennas' prior starts with this much power over all directions, so that any of them can grow.
_FIRST_SPREAD_POWER = 0.1
# Beside a path of unit power, it starts with this floor.
_FIRST_FLOOR = 0.1
# The antennas' hop starts with this share of the noise as its variance, so that it is not taken as exact.
_FIRST_DOUBT = 0.01
# The first noise is all that the strongest path leaves of z, but at least this share.
_LEAST_FIRST_NOISE = 0.03
# With no path to go by, it is this share.
_FIRST_NOISE_WITHOUT_PATHS = 0.3
# No direction counts as lit by less than this share of the mean, lest the noise there pass for the strongest path.
_LEAST_LIT = 0.1
# A direction must explain this many times what chance would.
_EVIDENCE = 2.0
# It must explain more in a frame that looks like Rayleigh fading.
_EVIDENCE_WITHOUT_PATHS = 4.0

# However many paths the priors choose, this share of the spare equations still counts as spare.
_LEAST_SPARE_SHARE = 0.1
# The residual overrules a known noise only by what it has above this many standard deviations.
_NOISE_DEVIATIONS = 2

# What the posterior cannot see, sized on simulated Rician and Rayleigh channels:
_UNRESOLVED = 250.0  # how fast scattering that the patterns cannot resolve raises the error
_MOST_UNRESOLVED = 1.5  # the most that it adds, as a multiple of the error
_MAY_BE_NOISE = 0.7  # the share of the scattering that may be noise, where the two look alike
_RICH = 0.2  # the diffuse share from which a prior replaces no equations


class _Fit(NamedTuple):
    """The fit to a frame that was scaled to unit power."""

    antennas: Array  # the hop (K, N)
    users: Array  # the hop (M, N)
    noise: float
    nmse: float
    iterations: int
    settled: bool


class Sparse(Estimator):
    """Needs far fewer patterns than elements where the channel has a few distinct paths."""

    method = "sparse"

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        elements = training.elements
        most_elements = min(_MAX_ELEMENTS, isqrt(_MAX_COVARIANCE_ENTRIES // users))
        if elements > most_elements:
            raise RisceError(
                f'method "sparse" is limited to {most_elements} elements with {counted(users, "user")}, and the '
                f"surface has {elements}; partition it or use another method"
            )
        require_patterns(training, min(_FEWEST_PATTERNS, elements) + training.direct_patterns, "a sparse channel")
        compile_inverses()
        shape = options.surface_shape or squarest_shape(elements)
        self._angles = Angles(shape, _OVERSAMPLING)
        self._detector = PathDetector(training, shape)
        # In these units the hops' entries have about unit power when z has.
        self._norm = float(np.sqrt(training.column_energy.sum() / training.free_patterns))
        self._patterns = training.centred / self._norm
        self._gram = training.gram / self._norm**2
        lit = self._angles.quadratic_forms(self._gram[None])[0]
        self._lit = np.maximum(lit, _LEAST_LIT * lit.mean())
        self._equations = training.free_patterns * antennas * users
        self._cooling = _COOLING if training.rank < elements else 0.0
        unknowns = elements * (antennas + users - 1)
        self._shortfall = 1 - training.rank * antennas * users / unknowns
        self.hides_noise = min(antennas, users) == 1 and training.free_patterns == training.rank
        """Whether diffuse scattering and noise look alike in every frame."""

    def finds_paths(self, z: Array) -> bool:
        """Whether a frame shows distinct directions, without which this method has no advantage."""
        unit, _ = self._normalise(z)
        return self._detector.finds_paths(self._match(unit))

    def _normalise(self, z: Array) -> tuple[Array, float]:
        """`z` without its direct path and at unit power, and the scale that it had."""
        self._check_values(z)
        centred = self._training.varying(z)
        scale = float(np.sqrt(energy(centred) / self._equations))
        smallest, largest = _SCALE_RANGE
        if not smallest < scale < largest:
            raise RisceError(OUT_OF_RANGE)
        return centred / scale, scale

    def _match(self, z: Array) -> Array:
        return self._training.matched_filter(z).reshape(*z.shape[1:], -1) / self._norm

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        unit, scale = self._normalise(z)
        known_noise = None if noise_var is None else noise_var / scale**2
        fit = self._fit(unit, known_noise)
        gain = np.sqrt(scale / self._norm)
        ris_to_bs = fit.antennas * gain
        users_to_ris = np.ascontiguousarray(fit.users.T) * gain
        cascade = cascade_of(ris_to_bs, users_to_ris)
        return Estimate(
            ris_to_bs,
            users_to_ris,
            direct=self._training.direct(z, cascade),
            noise_var=fit.noise * scale**2 if noise_var is None else noise_var,
            predicted_nmse=fit.nmse,
            iterations=fit.iterations,
            converged=fit.settled,
            method=self.method,
            _cascade=cascade,
        )

    def _fit(self, z: Array, known_noise: float | None) -> _Fit:
        """Update each hop in turn, and then the noise, until the cascade and its error stand still."""
        matched = self._match(z)
        has_paths = self._detector.finds_paths(matched)
        antennas, users, noise = self._cold_start(z, matched, has_paths)
        noise = max(noise, known_noise or 0.0)
        # If nothing can tell scattering from noise, the fit and its error both allow that much of it is noise.
        blind = known_noise is None and self.hides_noise
        earlier = antennas.mean
        cascade = np.zeros(())
        error = np.inf
        for iteration in range(1, _MAX_ITERATIONS + 1):
            momentum = _MOMENTUM if iteration > _PLAIN_ITERATIONS else 0.0
            leading = antennas.mean + momentum * (antennas.mean - earlier)
            earlier = antennas.mean
            earlier_cascade = cascade
            earlier_error = error
            weight = self._gram / noise
            right = np.einsum("kmn,kn->mn", matched, leading.conj()) / noise
            prior_iterations = _FIRST_PRIOR_ITERATIONS if iteration == 1 else 1
            users.update(weight * antennas.second_moment(leading), right, prior_iterations)
            right = np.einsum("kmn,mn->kn", matched, users.mean.conj()) / noise
            antennas.update(weight * users.second_moment(users.mean), right)

            cascade = cascade_of(antennas.mean, users.mean.T)
            uncertainty = _uncertainty(antennas, users)
            error = float(uncertainty.trace().real)
            # An element's scale can sit in either hop, so the unknowns that both count are counted once.
            shared = antennas.row_unknowns * users.row_unknowns / len(weight)
            fitted = float(np.vdot(weight, uncertainty).real) - shared
            chosen = antennas.chosen_unknowns + users.chosen_unknowns
            shown = self._noise(z, cascade, fitted, chosen, known_noise)
            diffuse = 1 - (1 - antennas.diffuse_share()) * (1 - users.diffuse_share())
            if blind:
                shown = max(shown, _MAY_BE_NOISE / 2 * diffuse)
            noise = max(shown, self._cooling * noise)
            has_cooled = noise == shown
            cascade_is_still = power(cascade - earlier_cascade).sum() < _SETTLED_MOVE * error
            error_is_still = abs(error - earlier_error) < _SETTLED_ERROR * error
            settled = bool(has_cooled and cascade_is_still and error_is_still)
            found_nothing = power(cascade).mean() * self._equations < _NOTHING
            if (settled or found_nothing) and iteration >= _MIN_ITERATIONS:
                break

        error *= coupling(antennas.mean, users.mean, weight, antennas.covariances(), users.covariances())
        error += float((antennas.spread.diagonal() @ users.spread.diagonal()).real)
        nmse = self._nmse(error, float(power(cascade).sum()), diffuse, noise)
        if blind:
            nmse = max(nmse, _MAY_BE_NOISE * diffuse)
        if not has_paths:
            # No prior makes up for missing equations when scattering is rich, whatever paths chance has suggested.
            nmse = max(nmse, self._shortfall * min(diffuse / _RICH, 1.0))
        return _Fit(antennas.mean, users.mean, noise, nmse, iteration, settled)

    def _cold_start(self, z: Array, matched: Array, has_paths: bool) -> tuple[AngularHop, AngularHop, float]:
        """Both hops, and the noise that the first iteration should assume."""
        antennas, users, elements = matched.shape
        angles = self._angles
        powers = np.full((1, angles.size), _FIRST_SPREAD_POWER / angles.size)
        if has_paths:
            # Any direction can move from one hop to the other, so the strongest path may as well be broadside.
            arrival = self._strongest_arrival(matched)
            first = np.outer(arrival * np.sqrt(antennas), np.ones(elements))
            powers[0, 0] = 1
            floor = _FIRST_FLOOR
            evidence = _EVIDENCE
            explained = power(arrival.conj() @ z).sum() / self._equations
            noise = max(1 - explained, _LEAST_FIRST_NOISE)
        else:
            first, _ = rank_one(matched.transpose(2, 0, 1))
            first /= np.sqrt(power(first).mean())
            floor = 1.0
            evidence = _EVIDENCE_WITHOUT_PATHS
            noise = _FIRST_NOISE_WITHOUT_PATHS
        first_hop = AngularHop(angles, first, powers, np.full(1, floor), evidence)
        first_hop.spread += _FIRST_DOUBT * noise * np.eye(elements)

        second = np.zeros((users, elements), complex)
        powers = np.full((users, angles.size), (1 - _FIRST_USERS_FLOOR) / angles.size)
        second_hop = AngularHop(angles, second, powers, np.full(users, _FIRST_USERS_FLOOR), evidence)
        return first_hop, second_hop, noise

    def _strongest_arrival(self, matched: Array) -> Array:
        """How the strongest path of any user reaches the antennas: (K,), of unit norm."""
        waves = self._angles.transform(matched)
        strengths = power(waves).sum(axis=0) / self._lit
        user, direction = np.unravel_index(strengths.argmax(), strengths.shape)
        arrival = waves[:, user, direction]
        return arrival / np.linalg.norm(arrival)

    def _noise(self, z: Array, cascade: Array, fitted: float, chosen: float, known_noise: float | None) -> float:
        """The residual for each equation to spare. A known noise stands unless the residual clearly exceeds it."""
        explained = self._patterns @ cascade.reshape(len(cascade), -1)
        residual = power(z.reshape(len(z), -1) - explained).sum()
        equations = self._equations * heard_users(z) / z.shape[2]
        spare_share = max(1 - chosen / equations, _LEAST_SPARE_SHARE)
        spare = max((equations - fitted) * spare_share, 1.0)
        noise = residual / spare
        if known_noise is not None:
            by_chance = 1 + _NOISE_DEVIATIONS / np.sqrt(spare)
            noise = max(noise / by_chance, known_noise)
        return float(max(noise, _RESOLUTION))

    def _nmse(self, error: float, signal: float, diffuse: float, noise: float) -> float:
        """Diffuse scattering that too few patterns cannot resolve passes for noise, and the floors come out low."""
        nmse = error / (error + signal)
        unseen = 1 - self._training.rank / self._training.elements
        unresolved = min(_UNRESOLVED * diffuse * nmse, _MOST_UNRESOLVED)
        error *= 1 + unseen * unresolved * min(nmse / noise, 1.0)
        return float(error / (error + signal))


def _uncertainty(antennas: AngularHop, users: AngularHop) -> Array:
    """The cascade's error covariance (N, N) to first order, summed over antennas and users, with the hops apart."""
    first = antennas.mean
    second = users.mean
    return (first.T @ first.conj()) * users.spread + antennas.spread * (second.T @ second.conj())
