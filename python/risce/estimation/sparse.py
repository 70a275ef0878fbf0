"""Variational Bayes on both hops, each under a sparse prior over angles that is learned from the frame."""

import numpy as np

from risce._arrays import Array, power
from risce._errors import RisceError
from risce.estimation.angles import Angles, PathDetector, squarest_shape
from risce.estimation.angular_prior import AngularHop
from risce.estimation.base import Estimator, Options
from risce.estimation.identifiability import require_patterns
from risce.estimation.kernels.hermitian import compile_inverses
from risce.estimation.prediction import coupling, heard_users
from risce.estimation.rank_one import rank_one
from risce.estimation.training import Training
from risce.model.channels import cascade_of
from risce.model.estimate import Estimate

_MAX_ELEMENTS = 1024
_MAX_COVARIANCE_ENTRIES = 2**24
_FEWEST_PATTERNS = 4
_OVERSAMPLING = 4
_MIN_SWEEPS = 8
_MAX_SWEEPS = 150
# Stop when a sweep moves the cascade by less than this share of its error, and the error stands still too.
_SETTLED_MOVE = 0.003
_SETTLED_ERROR = 0.04
_MOMENTUM = 0.8
# Below N patterns the floors can explain anything. Lowering the assumed noise no faster than this each sweep lets
# the strong paths settle first, before the two hops lock each other in place.
_COOLING = 0.7
_FIRST_ROUNDS = 8
# A direction must explain this many times what chance would; more in a frame that looks like Rayleigh fading.
_EVIDENCE = 2.0
_EVIDENCE_WITHOUT_PATHS = 4.0
# What the posterior cannot see, sized on simulated Rician and Rayleigh channels. Each is explained where it is used.
_UNRESOLVED = 250.0
_MAY_BE_NOISE = 0.7
_RICH = 0.2
# The covariances are differences of nearly equal matrices, so noise below this share of z is lost in rounding.
_RESOLUTION = 1e-6


class Sparse(Estimator):
    method = "sparse"

    def __init__(self, training: Training, antennas: int, users: int, options: Options) -> None:
        super().__init__(training, antennas, users, options)
        elements = training.elements
        if elements > _MAX_ELEMENTS or users * elements**2 > _MAX_COVARIANCE_ENTRIES:
            raise RisceError(
                f'method "sparse" is limited to N <= {_MAX_ELEMENTS} and M N^2 <= {_MAX_COVARIANCE_ENTRIES}, but '
                f"N={elements} and M={users}; partition the surface or use another method"
            )
        require_patterns(training, min(_FEWEST_PATTERNS, elements) + training.direct_path, "a sparse channel")
        compile_inverses()
        shape = options.surface_shape or squarest_shape(elements)
        self._angles = Angles(shape, _OVERSAMPLING)
        self._detector = PathDetector(training, shape)
        # In these units the hops' entries have about unit power when z has.
        self._norm = float(np.sqrt(training.column_energy.sum() / (training.patterns - training.direct_path)))
        self._patterns = training.centred / self._norm
        self._gram = training.gram / self._norm**2
        lit = self._angles.quadratic_forms(self._gram[None])[0]
        self._lit = np.maximum(lit, 0.1 * lit.mean())
        self._equations = (training.patterns - training.direct_path) * antennas * users
        self._cooling = _COOLING if training.rank < elements else 0.0
        self._shortfall = 1 - training.rank * antennas * users / (elements * (antennas + users - 1))
        self.hides_noise = min(antennas, users) == 1 and training.patterns - training.direct_path == training.rank
        """Whether diffuse scattering and noise look alike in every frame."""

    def finds_paths(self, z: Array) -> bool:
        """Whether a frame shows distinct directions, without which this method has no advantage."""
        return self._detector.finds_paths(self._match(self._normalise(z)[0]))

    def _normalise(self, z: Array) -> tuple[Array, float]:
        self._check_values(z)
        centred = z - z.mean(axis=0) if self._training.direct_path else z
        scale = float(np.sqrt(np.vdot(centred, centred).real / self._equations))
        if not 1e-150 < scale < 1e150:
            raise RisceError("z is too large or too small to square; scale it towards 1")
        return centred / scale, scale

    def _match(self, z: Array) -> Array:
        return self._training.matched_filter(z).reshape(*z.shape[1:], -1) / self._norm

    def _estimate(self, z: Array, noise_var: float | None, start: Estimate | None) -> Estimate:
        unit, scale = self._normalise(z)
        known_noise = None if noise_var is None else noise_var / scale**2
        first, second, noise, nmse, sweeps, converged = self._fit(unit, known_noise)
        gain = np.sqrt(scale / self._norm)
        ris_to_bs = first * gain
        users_to_ris = np.ascontiguousarray(second.T) * gain
        cascade = cascade_of(ris_to_bs, users_to_ris)
        direct = self._training.direct(z, cascade)
        reported = noise * scale**2 if noise_var is None else noise_var
        return Estimate(
            ris_to_bs, users_to_ris, direct, reported, nmse, sweeps, converged, self.method, _cascade=cascade
        )

    def _fit(self, z: Array, known_noise: float | None) -> tuple[Array, Array, float, float, int, bool]:
        """Return both hops as rows, the noise, the NMSE, the sweeps and whether they settled."""
        matched = self._match(z)
        has_paths = self._detector.finds_paths(matched)
        antennas, users, noise = self._cold_start(z, matched, has_paths)
        noise = max(noise, known_noise or 0.0)
        # If nothing can tell scattering from noise, the fit and its error both allow that much of it is noise.
        blind = known_noise is None and self.hides_noise
        earlier = antennas.mean
        cascade = np.zeros(())
        error = np.inf
        for sweep in range(1, _MAX_SWEEPS + 1):
            leading = antennas.mean + _MOMENTUM * (sweep > 3) * (antennas.mean - earlier)
            earlier = antennas.mean
            earlier_cascade = cascade
            earlier_error = error
            weight = self._gram / noise
            right = np.einsum("kmn,kn->mn", matched, leading.conj()) / noise
            users.update(weight * antennas.second_moment(leading), right, _FIRST_ROUNDS if sweep == 1 else 1)
            right = np.einsum("kmn,mn->kn", matched, users.mean.conj()) / noise
            antennas.update(weight * users.second_moment(users.mean), right)

            cascade = cascade_of(antennas.mean, users.mean.T)
            uncertainty = _uncertainty(antennas, users)
            error = float(uncertainty.trace().real)
            # An element's scale can sit in either hop, so the unknowns that both count are counted once.
            shared = antennas.row_unknowns * users.row_unknowns / len(weight)
            fitted = float(np.vdot(weight, uncertainty).real) - shared
            shown = self._noise(z, cascade, fitted, antennas.chosen_unknowns + users.chosen_unknowns, known_noise)
            diffuse = 1 - (1 - antennas.diffuse_share()) * (1 - users.diffuse_share())
            if blind:
                shown = max(shown, _MAY_BE_NOISE / 2 * diffuse)
            noise = max(shown, self._cooling * noise)
            settled = bool(
                noise == shown
                and power(cascade - earlier_cascade).sum() < _SETTLED_MOVE * error
                and abs(error - earlier_error) < _SETTLED_ERROR * error
            )
            found_nothing = power(cascade).mean() * self._equations < 0.1
            if (settled or found_nothing) and sweep >= _MIN_SWEEPS:
                break
        error *= coupling(antennas.mean, users.mean, weight, antennas.covariances(), users.covariances())
        error += float((antennas.spread.diagonal() @ users.spread.diagonal()).real)
        nmse = self._nmse(error, float(power(cascade).sum()), diffuse, noise)
        if blind:
            nmse = max(nmse, _MAY_BE_NOISE * diffuse)
        if not has_paths:
            # No prior makes up for missing equations when scattering is rich, whatever paths chance has suggested.
            nmse = max(nmse, self._shortfall * min(diffuse / _RICH, 1.0))
        return antennas.mean, users.mean, noise, nmse, sweep, settled

    def _cold_start(self, z: Array, matched: Array, has_paths: bool) -> tuple[AngularHop, AngularHop, float]:
        """Both hops, and the noise that the first sweep should assume."""
        antennas, users, elements = matched.shape
        angles = self._angles
        size = self._angles.size
        powers = np.full((1, size), 0.1 / size)
        if has_paths:
            # Any direction can move from one hop to the other, so the strongest path may as well be broadside.
            waves = angles.transform(matched)
            user, direction = divmod(int(np.argmax(power(waves).sum(axis=0) / self._lit)), size)
            arrival = waves[:, user, direction] / np.linalg.norm(waves[:, user, direction])
            first = np.outer(arrival * np.sqrt(antennas), np.ones(elements))
            powers[0, 0] = 1
            floor = 0.1
            evidence = _EVIDENCE
            noise = max(1 - power(arrival.conj() @ z).sum() / self._equations, 0.03)
        else:
            first = rank_one(matched.transpose(2, 0, 1))[0]
            first /= np.sqrt(power(first).mean())
            floor = 1.0
            evidence = _EVIDENCE_WITHOUT_PATHS
            noise = 0.3
        first_hop = AngularHop(angles, first, powers, np.full(1, floor), evidence)
        first_hop.spread += 0.01 * noise * np.eye(elements)
        second = np.zeros((users, elements), complex)
        powers = np.full((users, size), 0.5 / size)
        return first_hop, AngularHop(angles, second, powers, np.full(users, 0.5), evidence), noise

    def _noise(self, z: Array, cascade: Array, fitted: float, chosen: float, known_noise: float | None) -> float:
        """The residual for each equation to spare. A known noise stands unless the residual clearly exceeds it."""
        residual = power(z.reshape(len(z), -1) - self._patterns @ cascade.reshape(len(cascade), -1)).sum()
        equations = self._equations * heard_users(z) / z.shape[2]
        spare = max((equations - fitted) * max(1 - chosen / equations, 0.1), 1.0)
        noise = residual / spare
        if known_noise is not None:
            noise = max(noise / (1 + 2 / np.sqrt(spare)), known_noise)
        return float(max(noise, _RESOLUTION))

    def _nmse(self, error: float, energy: float, diffuse: float, noise: float) -> float:
        """Diffuse scattering that too few patterns cannot resolve passes for noise, and the floors come out low."""
        nmse = error / (error + energy)
        unseen = 1 - self._training.rank / self._training.elements
        error *= 1 + unseen * min(_UNRESOLVED * diffuse * nmse, 1.5) * min(nmse / noise, 1.0)
        return float(error / (error + energy))


def _uncertainty(antennas: AngularHop, users: AngularHop) -> Array:
    """The cascade's error covariance (N, N) to first order, summed over antennas and users, with the hops apart."""
    first = antennas.mean
    second = users.mean
    return (first.T @ first.conj()) * users.spread + antennas.spread * (second.T @ second.conj())
