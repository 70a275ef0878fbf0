"""A model of a surface from a table of received power."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import TINY, Array
from risce._errors import RisceError, choose
from risce.beamforming.gain import furthest_along
from risce.fitting.magnitudes import LARGEST_DB, NEPERS_A_DB, WEAKEST_SHARE, WILD, MagnitudeFit
from risce.fitting.patterns import PEAK, SEEKS, strongest_pattern, switched
from risce.fitting.tables import Patterns, under
from risce.settings.surface import MAX_BITS, uniform_states

# Every other start begins without the readings that lie this many times the usual distance from the median...
_SUSPECT = 6
# ...and this much further, since readings that are nearly all alike have no usual distance.
_SUSPECT_MARGIN_DB = 1
# The first rounds only look for the strongest mode, until they move the readings by less than this share of their
# noise. Learning that before then would explain everything away. Later starts have more patience.
_PLAIN_ROUNDS = 20
_FOUND = 0.1
# A false peak seldom catches so many starts in a row.
_STARTS = 3
# A fit is good when the typical reading is missed by less than this share of its distance from the median. Below the
# second share no other start is needed.
_GOOD_FIT = 0.55
_SURE_FIT = 0.15
# After the plain rounds, every other one learns the noise and the prior too, for at least so many.
_LEAST_LESSONS = 12
# Ends a fit that never settles.
_MOST_ROUNDS = 150
# The fit stands once a round moves the readings by less than this share of their noise.
_SETTLED = 0.02
# The patterns are dealt into so many folds, and one after another is left out until so many rows have been checked.
_FOLDS = 8
_ENOUGH_CHECKED = 200
# Each element has two unknowns, so patterns beyond this many for each are spare.
_SPARE_PATTERNS_AN_ELEMENT = 2.5
# A model that misses unseen rows by more than this share of the readings' own spread says little about the surface.
_MOST_ERROR_SHARE = 0.75
# Fewer patterns than this share of the elements cannot determine them, however well they predict one another.
_LEAST_PATTERNS_AN_ELEMENT = 0.5
# So many random patterns for each element do, since each element has two unknowns and a reading has no phase.
_ENOUGH_PATTERNS_AN_ELEMENT = 5
# A floor below this share (-10 dB) of the weakest readings cannot be told from none.
_LEAST_FLOOR = 0.1
# Outliers are those readings that count for almost nothing.
_OUTLIER = 1.5 * WILD


class PowerModel:
    """power = |direct + phi @ cascade|^2 + floor, up to a common phase, and for real patterns up to conjugation."""

    def __init__(self, power_db: Array, patterns: Patterns) -> None:
        self._patterns = patterns
        self._power_db = power_db
        times = np.linspace(0, 1, len(power_db))
        fit, _, is_good = _best_start(patterns, power_db, times, np.ones(len(power_db), bool))
        self._fit = fit
        # With rows to spare, the others alone settle the fit. Starting from this one only keeps it off a false peak.
        start = fit if is_good and patterns.distinct > _SPARE_PATTERNS_AN_ELEMENT * patterns.elements else None
        self.cascade: Array = fit.typical * fit.channel[:-1]
        """(N,), in the units whose square is the readings'."""
        self.direct = complex(fit.typical * fit.channel[-1])
        self.outliers: Array = np.abs(fit.deviations) > _OUTLIER
        """(P,): the readings that the others contradict, and that the fit has left out."""
        self.drift_db: Array = 20 * np.log10(fit.gains(times))
        """(P,): the slow change of gain across the table. Predictions are for its mean."""
        floor = fit.floor * fit.typical**2
        has_floor = floor > _LEAST_FLOOR * 10 ** (np.quantile(power_db, WEAKEST_SHARE) / 10)
        self.floor_db = float(10 * np.log10(floor)) if has_floor else None
        """The meter's own power, if it shows."""
        self.checked_rows, self.check_prediction_db = _cross_validated(patterns, power_db, times, start)
        is_kept = ~self.outliers[self.checked_rows]
        errors = (self.check_prediction_db - power_db[self.checked_rows])[is_kept]
        self.check_error_db = float(np.sqrt(np.mean(errors**2))) if len(errors) else np.inf
        """The RMS error on rows that a fit has not seen, outliers aside."""
        self.advice = self._advice(float((power_db - self.drift_db)[~self.outliers].std()))
        """Why the model is not reliable, and what would help; None if it is."""

    @property
    def reliable(self) -> bool:
        """False when the table cannot determine the surface."""
        return self.advice is None

    def predict_db(self, phi: ArrayLike) -> Array:
        """The power under each of `phi` (P, N), or under one pattern (N,), on the readings' reference."""
        under(phi, self.cascade, self.direct)  # Only to refuse a wrong shape.
        predicted = _predicted_db(self._fit, np.atleast_2d(phi))
        return predicted[0] if np.ndim(phi) == 1 else predicted

    def best_pattern(self, bits: int | None = 1, *, states: ArrayLike | None = None, seek: str = PEAK) -> Array:
        """The coefficients (N,) for the most power, or the least. Unless `reliable`, the best that was measured."""
        sign = 1 if choose("seek", seek, SEEKS) == PEAK else -1
        allowed = self._patterns.states(bits, states)
        scores = sign * (self._power_db - self.drift_db)
        if not self.reliable:
            return self._patterns.best_measured(scores, allowed)
        paths = self.cascade[:, None], np.array([self.direct])
        if sign > 0:
            return strongest_pattern(*paths, allowed)
        scores[self.outliers] = scores.min()
        measured = self._patterns.best_measured(scores, allowed)
        allowed = uniform_states(MAX_BITS) if allowed is None else allowed
        return switched(furthest_along(measured, allowed), *paths, allowed, seek, len(measured))

    def _advice(self, spread_db: float) -> str | None:
        patterns = self._patterns
        enough = _ENOUGH_PATTERNS_AN_ELEMENT * patterns.elements
        least = _LEAST_PATTERNS_AN_ELEMENT * patterns.elements
        is_varied = patterns.distinct >= least and np.linalg.matrix_rank(patterns.phi - patterns.mean) + 1 >= least
        if is_varied and self.check_error_db < _MOST_ERROR_SHARE * spread_db:
            return None
        if is_varied and patterns.distinct >= enough:
            return (
                f"the model misses unseen rows by {self.check_error_db:.1f} dB, and the readings spread by only "
                f"{spread_db:.1f} dB, so the best measured pattern is the answer; check that each reading belongs to "
                "its pattern, and that the surface changes the power by more than the noise does"
            )
        return (
            f"{patterns.distinct} patterns such as these cannot determine {patterns.elements} elements, so the best "
            f"measured pattern is the answer; about {enough} readings under random patterns would do, or "
            f"{2 * patterns.elements} with `gr-risce tune`"
        )


def fit_power(power_db: ArrayLike, phi: ArrayLike, surface_shape: tuple[int, int] | None = None) -> PowerModel:
    """Fit the readings `power_db` (P,), in dB on any reference, that the coefficients `phi` (P, N) gave.

    Give the rows in the order in which they were measured, so that a drift can be followed.
    surface_shape: (rows, columns), with the elements row by row. A few strong paths then need fewer readings.
    """
    try:
        readings = np.array(power_db)
        is_valid = readings.dtype.kind in "iuf" and readings.ndim == 1 and len(readings) > 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise RisceError("power_db must be real numbers of shape (readings,); use `fit` for complex responses")
    if len(wrong := np.flatnonzero(~(np.abs(readings) < LARGEST_DB))):
        raise RisceError(f"power_db[{wrong[0]}] is {readings[wrong[0]]}; remove that reading and its pattern")
    return PowerModel(readings.astype(float), Patterns(phi, len(readings), surface_shape))


class _Start(NamedTuple):
    """Where the fit from one random start has ended."""

    fit: MagnitudeFit
    mean_miss_db: float
    is_good: bool


def _best_start(patterns: Patterns, power_db: Array, times: Array, is_used: Array) -> _Start:
    """A start that settles on a false peak misses its own readings, so more follow."""
    readings = power_db[is_used]
    distances = np.abs(readings - np.median(readings))
    usual_distance = np.median(distances)
    is_suspect = distances > _SUSPECT * usual_distance + _SUSPECT_MARGIN_DB
    magnitudes = 10 ** (readings / 20)
    tried = []
    for seed in range(_STARTS if len(readings) > patterns.elements else 1):
        fit = MagnitudeFit(patterns.shape, patterns.variance, magnitudes[~is_suspect], np.random.default_rng(seed))
        if seed % 2:
            fit.distrust(is_suspect)
        _converge(fit, patterns.phi[is_used], magnitudes, times[is_used], _PLAIN_ROUNDS * (1 + seed))
        misses_db = np.abs(fit.misses) * fit.typical / magnitudes / NEPERS_A_DB
        share = np.median(misses_db) / (usual_distance + TINY)
        mean_miss_db = np.minimum(misses_db, _SUSPECT * usual_distance).mean()
        tried.append(_Start(fit, mean_miss_db, is_good=bool(share < _GOOD_FIT)))
        if share < _SURE_FIT:
            break
    return min(tried, key=lambda start: start.mean_miss_db)


def _converge(fit: MagnitudeFit, phi: Array, magnitudes: Array, times: Array, plain_rounds: int) -> None:
    for number in range(_MOST_ROUNDS):
        moved = fit.improve(phi, magnitudes, times, learns=number >= plain_rounds and number % 2 == 0)
        if number < plain_rounds and moved < _FOUND:
            plain_rounds = number
        if number > plain_rounds + _LEAST_LESSONS and moved < _SETTLED:
            return


def _predicted_db(fit: MagnitudeFit, phi: Array) -> Array:
    return 20 * np.log10(fit.typical * fit.magnitudes(phi, fit.doubts(phi)) + TINY)


def _cross_validated(
    patterns: Patterns, power_db: Array, times: Array, start: MagnitudeFit | None
) -> tuple[Array, Array]:
    """Some rows, and what fits without them predict. A pattern's repeats are left out together."""
    folds = np.random.default_rng(0).permutation(patterns.distinct)[patterns.groups] % _FOLDS
    predicted = np.full(len(power_db), np.nan)
    for fold in np.unique(folds):
        is_left_out = folds == fold
        is_used = ~is_left_out
        if start is None:
            fit = _best_start(patterns, power_db, times, is_used).fit
        else:
            fit = deepcopy(start)
            fit.distrust(np.abs(start.deviations[is_used]) > _OUTLIER)
            _converge(fit, patterns.phi[is_used], 10 ** (power_db[is_used] / 20), times[is_used], 0)
        drift_db = 20 * np.log10(fit.gains(times[is_left_out]))
        predicted[is_left_out] = _predicted_db(fit, patterns.phi[is_left_out]) + drift_db
        if np.count_nonzero(np.isfinite(predicted)) >= _ENOUGH_CHECKED:
            break
    rows = np.flatnonzero(np.isfinite(predicted))
    return rows, predicted[rows]
