"""Band-limited interpolation: FIR filters that have a given response wherever the pilots lie."""

import math

import numpy as np

from risce._arrays import Array
from risce.link import Link

# In cycles per sample. The filters are true over this much on each side of the carrier, or as far as the pilots go...
_USUAL_EDGE = 0.42
# ...but no further than this, since their length grows without bound towards half the sample rate.
_WIDEST_EDGE = 0.49
# The response is fitted at this many frequencies for each tap, so that it also holds between them.
_FREQUENCIES_PER_TAP = 1.5
# Keeps the gain beyond the edge from rising, and adds less error within it than the filters' length does.
_RIDGE = 1e-8
# The downlink uses the carrier's response alone, so that one is made all but exact.
_CARRIER_WEIGHT = 1e4


class Interpolator:
    """Designs filters for delays from `earliest` to `latest` samples.

    The taps are in the order of the samples that they meet: from `past` samples before the present to `ahead` after.
    """

    def __init__(self, link: Link, earliest: float, latest: float) -> None:
        pilots_edge = np.abs(link.tone_bins).max() / link.settings.pilot_length
        edge = min(max(pilots_edge, _USUAL_EDGE), _WIDEST_EDGE)
        # An interpolator's half length, in samples, is about the inverse of the band that it may give up.
        reach = math.ceil(1 / (0.5 - edge))
        self.past = reach + math.ceil(max(latest, 0))
        self.ahead = reach + math.ceil(max(-earliest, 0))
        self.length = self.past + 1 + self.ahead
        half = math.ceil(_FREQUENCIES_PER_TAP * self.length / 2)
        self.frequencies = np.arange(-half, half + 1) * (edge / half)
        """(Q,), in cycles per sample."""

    def design(self) -> Array:
        """The matrix (Q, taps) that turns responses (..., Q) at `frequencies` into taps, by least squares."""
        turns = np.exp(2j * np.pi * np.outer(self.frequencies, np.arange(-self.past, self.ahead + 1)))
        weights = np.where(self.frequencies, 1, _CARRIER_WEIGHT) / len(turns)
        weighted = weights * turns.conj().T
        return np.linalg.solve(weighted @ turns + _RIDGE * np.eye(self.length), weighted).T
