"""The pattern with the highest sum rate: which starts to search from, and for how long."""

from functools import lru_cache

import numpy as np

from risce._arrays import Array, power
from risce.beamforming.gain import furthest_along
from risce.beamforming.rate_function import Downlink
from risce.beamforming.rate_search import climb, switch
from risce.model.states import random_patterns

_COLD_STARTS = 16
_STALE_STARTS = 4
# Multiplications in one evaluation, summed over the starts. Large links get fewer starts, and need fewer.
_BUDGET = 200_000
# The more a warm start gains, the further the channel has moved, and the more fresh starts it deserves.
_STALE_GAIN = 1.04
_UNRELATED_GAIN = 1.3
_STALE_SWITCHES = 16
# With so few elements the continuous climbs all end alike, so the seeds are also tried as they are.
_SMALL_SURFACE = 24


def maximise_rate(downlink: Downlink, states: Array | None, start: Array | None) -> Array:
    """The coefficients (N,), never worse than `start` where the surface can form it."""
    (antennas, users) = downlink.direct.shape
    elements = len(downlink.slope)
    affordable = max(_BUDGET // (antennas * users * (elements + 4 * users)), 2)
    seeds = _seeds(elements)[:affordable]
    if states is None:
        return _continuous(downlink, seeds, start)
    return _discrete(downlink, seeds, states.copy(), start)


@lru_cache(maxsize=4)
def _seeds(elements: int) -> Array:
    return random_patterns("rate search", 0, _COLD_STARTS, elements, None)


def _continuous(downlink: Downlink, seeds: Array, start: Array | None) -> Array:
    if start is not None:
        # One fresh start beside it, in case `start` is a saddle point or has drifted onto a low peak.
        patterns = np.array([furthest_along(start, None), seeds[0]])
        (before, after), (_, fresh) = climb(downlink, patterns, 300, 2e-4).tolist()
        best = patterns[int(fresh > after * (1 + 2e-4))]
        if max(after, fresh) < before * _STALE_GAIN:
            return best
        seeds = np.vstack([best, seeds[1 : _STALE_STARTS if after < before * _UNRELATED_GAIN else None]])
    patterns = seeds.copy()
    best = _best(patterns, climb(downlink, patterns, 100, 3e-4))
    climb(downlink, best, 500, 1e-5)
    return best[0]


def _discrete(downlink: Downlink, seeds: Array, states: Array, start: Array | None) -> Array:
    # MRT lives on nulls in the interference, where the gradient says little about a whole switch.
    shortlist = 6 if downlink.loading >= 0 else 20
    steps = 200 + len(downlink.slope) // 4
    earlier = np.empty((0, len(downlink.slope)), complex)
    if start is not None:
        start = states[power(start[:, None] - states).argmin(axis=1)]
        earlier = start[None].copy()
        ((before, after),) = switch(downlink, earlier, states, 2 * _STALE_SWITCHES, 10, shortlist).tolist()
        if after < before * _STALE_GAIN and np.count_nonzero(earlier != start) < _STALE_SWITCHES:
            return earlier[0]
        seeds = seeds[: _STALE_STARTS if after < before * _UNRELATED_GAIN else None]
    patterns = np.vstack([earlier, _rounded(downlink, seeds, states)])
    if len(downlink.slope) <= _SMALL_SURFACE:
        patterns = np.vstack([patterns, furthest_along(seeds, states)])
    best = _best(patterns, switch(downlink, patterns, states, steps, 6, shortlist))
    if start is None or len(seeds) > _STALE_STARTS:
        switch(downlink, best, states, steps, 30, 3 * shortlist)
    return best[0]


def _rounded(downlink: Downlink, seeds: Array, states: Array) -> Array:
    """Climb on the circle that best fits the states, and round to them."""
    centre = states.mean()
    on_circle = downlink._replace(
        ris_to_bs=downlink.ris_to_bs * states.std(),
        direct=downlink.direct + centre * downlink.ris_to_bs @ downlink.ris_to_users.T,
    )
    patterns = seeds.copy()
    climb(on_circle, patterns, 12 * len(states), 5e-4)
    return furthest_along(patterns, states)


def _best(patterns: Array, rates: Array) -> Array:
    return patterns[[rates[:, 1].argmax()]]
