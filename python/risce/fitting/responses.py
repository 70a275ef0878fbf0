"""A model of a surface from a table of complex responses."""

import numpy as np
from numpy.typing import ArrayLike

from risce._arrays import TINY, Array, complex_array, decibels, power
from risce._errors import RisceError
from risce.estimation.prediction import UNRELATED_NMSE
from risce.estimation.rank_one import rank_one
from risce.fitting.components import find_components
from risce.fitting.patterns import fastest_pattern, strongest_pattern
from risce.fitting.regression import FULL_RANK, Regression
from risce.fitting.tables import Patterns, times, under
from risce.model.channels import cascade_of
from risce.model.estimate import RELIABLE_NMSE
from risce.model.rules import MAX_MODEL_ERROR

# With less than this share of the patterns to spare, each is nearly all that shows some element. Leaving it out would
# say nothing of the fit that has it, so the error follows from the noise and from what the fit leaves unexplained.
_LEAST_SPARE = 0.05
# The cascade is taken as two hops if that leaves no more than this many times what its own error would.
_HOPS_FIT = 1.5
# An error that is measured is never known to be below this many of its own standard deviations.
_LEAST_DEVIATIONS = 0.5


class ResponseModel:
    """response = direct + phi @ cascade, for each frequency, antenna and user."""

    def __init__(self, responses: Array, patterns: Patterns, frequencies_hz: Array, trailing: tuple[int, ...]) -> None:
        """`responses` are (P, F, K, M), and each row is given back in the shape `trailing`."""
        self._patterns = patterns
        self._powers = power(responses).sum(axis=(1, 2, 3))
        scale = float(np.sqrt(self._powers.mean())) + TINY
        counts = np.bincount(patterns.groups)
        means, repeat_noise = _averaged(responses / scale, patterns.groups, counts)
        mean = np.tensordot(counts / counts.sum(), means, 1)
        # Weighted by the root of their number, the means are all as noisy as one row.
        weights = np.sqrt(counts)
        means -= mean
        means *= weights[:, None, None, None]
        if not power(means).sum() > np.finfo(float).eps * power(mean).sum():
            raise RisceError("the responses are the same under every pattern; check that the surface was switching")
        _, frequencies, antennas, users = responses.shape
        rows = means.transpose(0, 2, 3, 1).reshape(-1, frequencies)
        self._basis, band_noise = find_components(rows, frequencies_hz)
        columns = (rows @ self._basis.conj()).reshape(len(means), -1)
        _, first_rows = np.unique(patterns.groups, return_index=True)
        phi = patterns.phi[first_rows]
        phi -= patterns.mean
        phi *= weights[:, None]
        noise = band_noise if repeat_noise is None else repeat_noise
        fit = Regression(phi, columns, patterns.shape, noise)

        def restored(values: Array) -> Array:
            return (values.reshape(len(values), antennas, users, -1) @ self._basis.T).transpose(0, 3, 1, 2)

        reduced = fit.cascade()
        error = float(fit.errors().sum())
        cascade, kept = _as_hops(restored(reduced), error)
        self.cascade: Array = scale * cascade.reshape(len(cascade), *trailing)
        """(N, ...), with the trailing shape of the responses."""
        self.direct: Array = scale * mean.reshape(trailing) - np.tensordot(patterns.mean, self.cascade, 1)
        self.noise_var = scale**2 * (float(np.median(fit.noises)) if noise is None else noise)
        """Of one response."""

        self._expected_nmse = kept * error / (float(power(reduced).sum()) + error + TINY)
        self._is_determined = fit.rank + 1 >= FULL_RANK * patterns.elements
        shares = np.maximum(fit.kept_shares(counts / counts.sum()), np.finfo(float).eps)
        residuals = columns - times(phi, reduced)
        known_noises = np.full_like(fit.noises, noise or 0.0)
        if noise is None and fit.sees_noise:
            known_noises = fit.noises
        self.checked_rows: Array = np.zeros(0, int)
        """The rows that `check_prediction` predicts, each from a fit without its pattern."""
        self.check_prediction: Array = np.zeros((0, *trailing), complex)
        if self._is_determined and len(phi) - 1 - fit.rank < _LEAST_SPARE * len(phi):
            unexplained = max(power(residuals).sum() - shares.sum(axis=0) @ known_noises, 0) / power(columns).sum()
            nmse = self._expected_nmse + unexplained if fit.sees_noise else 1.0
        else:
            misses = residuals / shares
            nmse = kept * _check_nmse(columns, misses, known_noises)
            predicted = mean + restored((columns - misses) / weights[:, None])
            self.checked_rows = np.arange(len(responses))
            self.check_prediction = scale * predicted[patterns.groups].reshape(len(responses), *trailing)
        self.check_nmse_db = float(decibels(nmse))
        """The error on rows that a fit has not seen, less their own noise, over what the patterns change."""
        self.advice = self._advice(nmse, fit.sees_noise)
        """Why the model is not reliable, and what would help; None if it is."""

    @property
    def reliable(self) -> bool:
        """False when the table cannot support this model."""
        return self.advice is None

    def predict(self, phi: ArrayLike) -> Array:
        """The responses under each of `phi` (P, N), or under one pattern (N,)."""
        return under(phi, self.cascade, self.direct)

    def best_pattern(self, bits: int | None = 1, *, states: ArrayLike | None = None) -> Array:
        """The coefficients (N,) for the most power, summed over antennas and users; across a band, for the most rate.

        If the patterns were too few to support the model, the best that was measured.
        """
        allowed = self._patterns.states(bits, states)
        if not (self.reliable or self._is_determined):
            return self._patterns.best_measured(self._powers, allowed)
        cascade = self.cascade.reshape(len(self.cascade), len(self._basis), -1)
        direct = self.direct.reshape(cascade.shape[1:])
        if len(self._basis) > 1:
            return fastest_pattern(cascade, direct, self._basis, self.noise_var, allowed)
        return strongest_pattern(cascade[:, 0], direct[0], allowed)

    def _advice(self, nmse: float, sees_noise: bool) -> str | None:
        patterns = self._patterns
        # A real surface is only roughly linear, and its pattern still gains, so its own error may be the larger.
        limit = MAX_MODEL_ERROR if self._is_determined else RELIABLE_NMSE
        if nmse < limit and self._expected_nmse < RELIABLE_NMSE:
            return None
        enough = 2 * patterns.elements
        if not self._is_determined:
            return (
                f"{patterns.distinct} patterns such as these cannot determine {patterns.elements} elements, so the "
                f"best measured pattern is the answer; about {enough} readings under random patterns would do"
            )
        if not sees_noise:
            return "no row is spare, so the model cannot be checked; repeat some patterns, or add a few random ones"
        return (
            f"the model's error is {decibels(max(nmse, self._expected_nmse)):.0f} dB; measure more patterns or average "
            "longer, and check that each row belongs to its pattern and that the phase holds still between rows"
        )


def fit(
    responses: ArrayLike,
    phi: ArrayLike,
    frequencies_hz: ArrayLike | None = None,
    surface_shape: tuple[int, int] | None = None,
) -> ResponseModel:
    """Fit the complex `responses` that the coefficients `phi` (P, N) gave. Patterns may repeat.

    responses: (P,), or (P, F) with `frequencies_hz` (F,), or either followed by (K, M).
    surface_shape: (rows, columns), with the elements row by row. A few strong paths then need fewer patterns.
    """
    axes = ["patterns"] if frequencies_hz is None else ["patterns", "frequencies"]
    try:
        dimensions = np.ndim(responses)
    except ValueError:  # Rows of unequal length, which `complex_array` puts into words.
        dimensions = len(axes)
    if dimensions in (2, 4) and frequencies_hz is None:
        raise RisceError(f"responses of shape {np.shape(responses)} have an axis of frequencies; give frequencies_hz")
    pair_axes = ["antennas", "users"] if dimensions > len(axes) else []
    table = complex_array("responses", responses, ", ".join(axes + pair_axes))
    frequencies = np.zeros(1)
    if frequencies_hz is not None:
        frequencies = complex_array("frequencies_hz", frequencies_hz, "frequencies").real
        if len(frequencies) != table.shape[1]:
            raise RisceError(f"responses have {table.shape[1]} frequencies but frequencies_hz has {len(frequencies)}")
    pairs = table.shape[len(axes) :] or (1, 1)
    patterns = Patterns(phi, len(table), surface_shape)
    return ResponseModel(table.reshape(len(table), len(frequencies), *pairs), patterns, frequencies, table.shape[1:])


def _averaged(responses: Array, groups: Array, counts: Array) -> tuple[Array, float | None]:
    """The mean of each pattern's rows, and the noise that the repeats show, if there are any."""
    if len(counts) == len(responses):
        return responses, None
    order = np.argsort(groups, kind="stable")
    means = np.add.reduceat(responses[order], np.cumsum(counts) - counts) / counts[:, None, None, None]
    spare_values = (len(responses) - len(counts)) * responses[0].size
    return means, float(power(responses - means[groups]).sum() / spare_values)


def _as_hops(cascade: Array, error: float) -> tuple[Array, float]:
    """`cascade` (N, F, K, M) as one hop times the other, if it is that; and the share of its error that stays."""
    antennas, users = cascade.shape[2:]
    kept = (antennas + users - 1) / (antennas * users)
    if kept == 1:
        return cascade, 1.0
    structured = cascade_of(*rank_one(cascade.reshape(-1, antennas, users))).reshape(cascade.shape)
    if power(cascade - structured).sum() < _HOPS_FIT * (1 - kept) * error:
        return structured, kept
    return cascade, 1.0


def _check_nmse(columns: Array, misses: Array, noises: Array) -> float:
    """The NMSE that the `misses` (P, J) of left-out rows show, once each column's own noise is taken off."""
    missed = power(misses).mean(axis=0)
    doubt = np.sqrt((missed**2).sum() / len(misses))
    signal = max(power(columns).mean(axis=0).sum() - noises.sum(), doubt)
    error = max((missed - noises).sum(), _LEAST_DEVIATIONS * doubt)
    return float(min(error / signal, UNRELATED_NMSE))
