"""From a "band" report to the curves that are worth drawing, in decibels."""

from math import ceil

import numpy as np

from risce._arrays import TINY, Array, decibels
from risce.display.series import Range

# The plots are a few hundred pixels wide, so more points would only cost time.
_MOST_POINTS = 200
PROFILE_FLOOR_DB = -30
"""Delays this far below a user's strongest are mostly the estimate's noise."""

Curve = tuple[Array, Array]


def response_curve(frequencies_hz: Array, snrs: Array) -> Curve:
    """One user's SNR by rising frequency. Where there are many subcarriers, a point is the mean of a few."""
    order = np.argsort(frequencies_hz)
    starts = _group_starts(len(order))
    return _means(frequencies_hz[order], starts), decibels(_means(snrs[order], starts))


def relative_profile_db(profile: Array) -> Array:
    """The powers (D, M) relative to each user's strongest, which does not depend on how fine the delays are."""
    strongest = np.maximum(profile.max(axis=0), TINY)
    return np.maximum(decibels(profile / strongest), PROFILE_FLOOR_DB)


def occupied_delays(delays_s: Array, profile_db: Array) -> Range:
    """The delays at which any user is above the floor, and one more each way for the curves to fall."""
    occupied = np.flatnonzero((profile_db > PROFILE_FLOOR_DB).any(axis=1))
    if not len(occupied):
        return delays_s[0], delays_s[-1]
    first = max(occupied[0] - 1, 0)
    last = min(occupied[-1] + 1, len(delays_s) - 1)
    return delays_s[first], delays_s[last]


def profile_curve(delays_s: Array, powers_db: Array, limits: Range) -> Curve:
    """One user's profile within `limits`. Of many delays a point shows the strongest, so that no path is lost."""
    shown = (limits[0] <= delays_s) & (delays_s <= limits[1])
    starts = _group_starts(np.count_nonzero(shown))
    return _means(delays_s[shown], starts), np.maximum.reduceat(powers_db[shown], starts)


def _group_starts(count: int) -> Array:
    return np.arange(0, count, max(ceil(count / _MOST_POINTS), 1))


def _means(values: Array, starts: Array) -> Array:
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
