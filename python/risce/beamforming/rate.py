"""The pattern with the highest sum rate: which starts to search from, and for how long."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce.beamforming.downlink import Downlink
from risce.beamforming.gain import furthest_along
from risce.beamforming.rate_search import AFTER, climb, switch
from risce.model.states import nearest_state, random_patterns

# The rate has many peaks, so a search with nothing to go by starts from this many random patterns.
_COLD_STARTS = 16
# A channel that has moved only a little since the warm start gets this many.
_STALE_STARTS = 4
# Even the largest link gets a second start, in case the first ends on a low peak.
_FEWEST_STARTS = 2
# Multiplications in one evaluation, summed over the starts. Large links get fewer starts, and need fewer.
_BUDGET = 200_000
# A band's search may take longer, or else even a small link would get only a few starts.
_BAND_BUDGET = 500_000
# In that count, the precoder costs as much as this many more elements for each user.
_PRECODER_COST = 4
# The more a warm start gains, the further the channel has moved. From this gain it needs a few fresh starts.
_STALE_GAIN = 1.04
# From this gain it needs them all.
_UNRELATED_GAIN = 1.3
# A warm start in which this many elements switch is stale too, whatever it gains.
_STALE_SWITCHES = 16
# With so few elements the continuous climbs all end alike, so the seeds are also tried as they are.
_SMALL_SURFACE = 24


class _Climb(NamedTuple):
    """How long a search over continuous phases goes on."""

    iterations: int
    tolerance: float  # a gain below this share of the rate counts as none


# A warm start is near its peak, and this may be its only climb.
_WARM_CLIMB = _Climb(iterations=300, tolerance=2e-4)
# Fresh starts climb only far enough to be compared.
_ROUGH_CLIMB = _Climb(iterations=100, tolerance=3e-4)
# The best of them then goes to the top.
_FINAL_CLIMB = _Climb(iterations=500, tolerance=1e-5)
# Rounding undoes fine work, and the more so the fewer the states, so the climb before it is short.
_ROUNDED_ITERATIONS_PER_STATE = 12
_ROUNDED_TOLERANCE = 5e-4

# Iterations without progress that end a search over states: from a warm start, a fresh one, and the best of those.
_WARM_PATIENCE = 10
_ROUGH_PATIENCE = 6
_FINAL_PATIENCE = 30
# Over a whole band each iteration is dear, and the mean over the subcarriers has fewer small peaks to escape.
_REFINING_PATIENCE = 3
# An iteration switches one element, so a search gets this many, and one more for every few elements.
_SWITCH_ITERATIONS = 200
_ELEMENTS_PER_ITERATION = 4
# The gradient ranks the switches, and only this many have their rate worked out.
_SHORTLIST = 6
# MRT lives on nulls in the interference, where the gradient says little about a whole switch.
_MRT_SHORTLIST = 20
# The final search has one start, and so can afford a shortlist this many times as long.
_FINAL_WIDENING = 3


def maximise_rate(downlink: Downlink, states: Array | None, start: Array | None) -> Array:
    """The coefficients (N,), never worse than `start` where the surface can form it."""
    subcarriers, antennas, users = downlink.direct.shape
    elements = len(downlink.slope)
    cost = subcarriers * antennas * users * (elements + _PRECODER_COST * users)
    budget = _BUDGET if subcarriers == 1 else _BAND_BUDGET
    affordable = max(budget // cost, _FEWEST_STARTS)
    seeds = _seeds(elements)[:affordable]
    if states is None:
        return _continuous(downlink, seeds, start)
    return _discrete(downlink, seeds, states.copy(), start)


def refine(downlink: Downlink, states: Array | None, start: Array) -> tuple[Array, float, float]:
    """The peak next to `start`, which the surface can form, with the rate before and after. Tries no fresh start."""
    patterns = start[None].copy()
    if states is None:
        rates = climb(downlink, patterns, *_WARM_CLIMB)
    else:
        iterations = _switch_iterations(downlink)
        rates = switch(downlink, patterns, states.copy(), iterations, _REFINING_PATIENCE, _shortlist(downlink))
    before, after = rates[0].tolist()
    return patterns[0], before, after


def is_stale(start: Array, found: Array, before: float, after: float, states: Array | None) -> bool:
    """Whether the channel has moved so far since `start` that a higher peak than `found` may lie elsewhere."""
    if not after < before * _STALE_GAIN:
        return True
    return states is not None and np.count_nonzero(found != start) >= _STALE_SWITCHES


def first_seed(elements: int) -> Array:
    return _seeds(elements)[0]


@lru_cache(maxsize=4)
def _seeds(elements: int) -> Array:
    return random_patterns("rate search", 0, _COLD_STARTS, elements, None)


def _continuous(downlink: Downlink, seeds: Array, start: Array | None) -> Array:
    if start is not None:
        # One fresh start beside it, in case `start` is a saddle point or has drifted onto a low peak.
        patterns = np.array([furthest_along(start, None), seeds[0]])
        (before, after), (_, fresh) = climb(downlink, patterns, *_WARM_CLIMB).tolist()
        fresh_is_better = fresh > after * (1 + _WARM_CLIMB.tolerance)
        best = patterns[1] if fresh_is_better else patterns[0]
        if max(after, fresh) < before * _STALE_GAIN:
            return best
        untried = _deserved(seeds, before, after)[1:]
        seeds = np.vstack([best, untried])
    patterns = seeds.copy()
    rates = climb(downlink, patterns, *_ROUGH_CLIMB)
    best = _best(patterns, rates)
    climb(downlink, best, *_FINAL_CLIMB)
    return best[0]


def _discrete(downlink: Downlink, seeds: Array, states: Array, start: Array | None) -> Array:
    elements = len(downlink.slope)
    shortlist = _shortlist(downlink)
    iterations = _switch_iterations(downlink)
    earlier = np.empty((0, elements), complex)
    if start is not None:
        start = states[nearest_state(start, states)]
        earlier = start[None].copy()
        rates = switch(downlink, earlier, states, 2 * _STALE_SWITCHES, _WARM_PATIENCE, shortlist)
        before, after = rates[0].tolist()
        if not is_stale(start, earlier[0], before, after, states):
            return earlier[0]
        seeds = _deserved(seeds, before, after)
    patterns = np.vstack([earlier, _rounded(downlink, seeds, states)])
    if elements <= _SMALL_SURFACE:
        patterns = np.vstack([patterns, furthest_along(seeds, states)])
    rates = switch(downlink, patterns, states, iterations, _ROUGH_PATIENCE, shortlist)
    best = _best(patterns, rates)
    if start is None or len(seeds) > _STALE_STARTS:
        switch(downlink, best, states, iterations, _FINAL_PATIENCE, _FINAL_WIDENING * shortlist)
    return best[0]


def _shortlist(downlink: Downlink) -> int:
    return _SHORTLIST if downlink.inverts else _MRT_SHORTLIST


def _switch_iterations(downlink: Downlink) -> int:
    return _SWITCH_ITERATIONS + len(downlink.slope) // _ELEMENTS_PER_ITERATION


def _deserved(seeds: Array, before: float, after: float) -> Array:
    """The seeds to try once a stale warm start has gone from the rate `before` to `after`."""
    return seeds[:_STALE_STARTS] if after < before * _UNRELATED_GAIN else seeds


def _rounded(downlink: Downlink, seeds: Array, states: Array) -> Array:
    """Climb on the circle that best fits the states, and round to them."""
    centre = states.mean()
    on_circle = downlink._replace(
        ris_to_bs=downlink.ris_to_bs * states.std(),
        direct=downlink.direct + centre * downlink.ris_to_bs @ downlink.ris_to_users.swapaxes(1, 2),
    )
    patterns = seeds.copy()
    climb(on_circle, patterns, _ROUNDED_ITERATIONS_PER_STATE * len(states), _ROUNDED_TOLERANCE)
    return furthest_along(patterns, states)


def _best(patterns: Array, rates: Array) -> Array:
    """A copy (1, N) of the pattern whose search ended highest."""
    return patterns[[rates[:, AFTER].argmax()]]
