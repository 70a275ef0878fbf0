"""One pattern for a band: search on a few of its subcarriers, and finish on all of them.

The centre subcarrier's own pattern stays a candidate to the end, and so does `start`. No step lowers a
candidate's mean over the whole band, so the result is never worse than either. Only a `start` that is still
near its peak spares the search for the centre's pattern.
"""

import numpy as np

from risce._arrays import Array
from risce.beamforming.downlink import Downlink, scaled_downlink
from risce.beamforming.gain import climb_gain, furthest_along, maximise_gain, mean_gains
from risce.beamforming.rate import first_seed, is_stale, maximise_rate, refine
from risce.beamforming.rate_search import AFTER, climb
from risce.beamforming.subcarriers import Paths
from risce.model.states import nearest_state

# Neighbouring subcarriers have much the same channel, so this many show a search where the high peaks are.
_SEARCHED_SUBCARRIERS = 24


def maximise_band_rate(
    paths: Paths, noise_var: float, precoder: str, states: Array | None, start: Array | None
) -> Array:
    """The coefficients (N,) with the highest mean sum rate, where each subcarrier has its own precoder."""
    balanced = paths.balanced()
    band = scaled_downlink(*balanced, noise_var, precoder)
    # From the paths as given, so that its pattern is exactly that of a narrowband call.
    centre = scaled_downlink(*paths.centre(), noise_var, precoder)
    candidates = []
    if start is not None:
        start = _formable(start, states)
        refined, before, after = refine(band, states, start)
        if not is_stale(start, refined, before, after, states) and after >= _easy_rate(band, centre, states):
            return refined
        candidates.append(refined)
    sample = scaled_downlink(*balanced.thinned(_SEARCHED_SUBCARRIERS), noise_var, precoder)
    candidates.append(maximise_rate(sample, states, start))
    candidates.append(maximise_rate(centre, states, None))
    best = candidates[_rates(band, candidates).argmax()]
    return refine(band, states, best)[0]


def maximise_band_gain(paths: Paths, states: Array | None, start: Array | None) -> Array:
    """The coefficients (N,) with the highest mean gain."""
    candidates = [maximise_gain(*paths.centre(), states, None)]
    candidates.append(maximise_gain(*paths.thinned(_SEARCHED_SUBCARRIERS), states, start))
    if start is not None:
        candidates.append(_formable(start, states))
    best = candidates[mean_gains(*paths, np.array(candidates)).argmax()]
    return climb_gain(*paths, states, best[None])


def _easy_rate(band: Downlink, centre: Downlink, states: Array | None) -> float:
    """The band's rate after one fresh start on the centre. A pattern below it is on a saddle point or a low peak."""
    seed = _formable(first_seed(len(band.slope)), states)
    fresh, _, _ = refine(centre, states, seed)
    return float(_rates(band, [fresh])[0])


def _formable(pattern: Array, states: Array | None) -> Array:
    return furthest_along(pattern, None) if states is None else states[nearest_state(pattern, states)]


def _rates(band: Downlink, patterns: list[Array]) -> Array:
    """A climb of no steps only measures, and needs no kernel that a narrowband link would not have loaded."""
    return climb(band, np.array(patterns), 0, 0.0)[:, AFTER]
