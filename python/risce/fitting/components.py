"""A table's responses across frequency, as a few components that hold all that the surface changes."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.ndimage import maximum_filter1d

from risce._arrays import Array, power
from risce.estimation.delay_profile import delay_responses

# With fewer frequencies than this, no delay is free of signal for the noise to show in.
_LEAST_FREQUENCIES = 16
# Beyond so many, the search over delays would take too much memory.
_MOST_FREQUENCIES = 3300
# So many rows show the delay profile well enough.
_PROFILE_ROWS = 512
# A delay is in use this many standard deviations above the noise, and so are its neighbours within so many steps.
_DEVIATIONS = 5
_MARGIN_STEPS = 3
# Shapes that hold less than this share (-80 dB) of any channel's amplitude are left out.
_LEAST_SHAPE = 1e-4
# Noise can be read from what lies outside the delays in use only if that is at least this share of the whole.
_LEAST_OUTSIDE = 0.2
# The lower quartile of noise lies so many standard deviations below its mean, and never below this share of it.
_QUARTILE_DEVIATIONS = 0.7
_LEAST_QUARTILE = 0.3
# Unevenly spaced frequencies could ask for any number of delays, and get at most so many each.
_MOST_STEPS_A_FREQUENCY = 4


class Components(NamedTuple):
    """rows (count, F) are nearly `rows @ basis.conj() @ basis.T`."""

    basis: Array
    """(F, J), orthonormal."""
    noise: float | None
    """Of one entry, if the other delays show it."""


def find_components(rows: Array, frequencies_hz: Array) -> Components:
    """For `rows` (count, F) of zero mean: the delays that are in use, and among those the mixtures that are."""
    count, frequencies = rows.shape
    some = slice(None, None, max(count // _PROFILE_ROWS, 1))
    shapes = None
    noise = None
    if _LEAST_FREQUENCIES <= frequencies <= _MOST_FREQUENCIES and np.ptp(frequencies_hz):
        shapes = _shapes_in_use(rows[some], frequencies_hz)
    reduced = rows if shapes is None else rows @ shapes.conj()
    if shapes is not None:
        left = rows[some] - reduced[some] @ shapes.T
        noise = float(power(left).mean() * frequencies / (frequencies - shapes.shape[1]))
    _, sizes, mixtures = scipy.linalg.svd(reduced, full_matrices=False, check_finite=False)
    # Noise alone gives singular values up to the edge of the Marchenko-Pastur law.
    edge = np.sqrt(noise or 0) * (np.sqrt(count) + np.sqrt(reduced.shape[1]))
    kept = max(np.count_nonzero(sizes > max(edge, _LEAST_SHAPE**2 * sizes[0])), 1)
    basis = mixtures[:kept].T
    return Components(basis if shapes is None else shapes @ basis, noise)


def _shapes_in_use(rows: Array, frequencies_hz: Array) -> Array | None:
    """(F, J): a basis of the delays that stand out of the noise. None if they leave too few others."""
    offsets = frequencies_hz - frequencies_hz.min()
    places = offsets / offsets.max()
    spacings = np.diff(np.unique(places))
    # Two steps to each delay that the band resolves, around the whole circle that its spacing can tell apart.
    steps = min(round(2 / np.median(spacings)), _MOST_STEPS_A_FREQUENCY * len(places))
    responses = delay_responses(2 * np.pi * places, (np.arange(steps) - steps // 2) / 2)
    taper = np.sin(np.pi * (places * (len(places) - 1) + 1) / (len(places) + 1)) ** 2
    profile = power((rows * taper) @ responses.conj()).mean(axis=0)
    deviation = 1 / np.sqrt(len(rows))
    floor = np.quantile(profile, 0.25) / max(1 - _QUARTILE_DEVIATIONS * deviation, _LEAST_QUARTILE)
    is_used = profile > floor * (1 + _DEVIATIONS * deviation + 2 * _DEVIATIONS * deviation**2)
    is_used = maximum_filter1d(is_used, 2 * _MARGIN_STEPS + 1, mode="wrap")
    if not 0 < is_used.mean() < 1 - _LEAST_OUTSIDE:
        return None
    shapes, sizes, _ = scipy.linalg.svd(responses[:, is_used], full_matrices=False, check_finite=False)
    shapes = shapes[:, sizes > _LEAST_SHAPE * sizes[0]]
    return shapes if shapes.shape[1] < (1 - _LEAST_OUTSIDE) * len(places) else None
