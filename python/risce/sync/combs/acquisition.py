"""Finding a wideband frame in samples that carry no tags, before anything is known of the users.

From one period of the combs to the next, a direct path or a spur turns steadily, and is taken out as a line. What is
left has come through the surface. Multiplied by the sync sequence at the right place, it too becomes one line a user.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.ndimage import maximum_filter1d, median_filter

from risce._arrays import TINY, Array, power
from risce.sync.acquisition import search_slots
from risce.sync.combs.timing import Switches, SyncFit, as_blocks, block_signs
from risce.sync.despreading import NEGLIGIBLE_RESIDUAL
from risce.waveform.combs import Combs
from risce.waveform.layout import Layout

_OVERSAMPLING = 4
# A line stands this many times above the spectrum around it. What one pass leaves of it, the next one finds.
_LEAST_LINE = 8
_LINE_PASSES = 3
# Beside two for each user, for its direct path and that one's image, so many lines are taken out in a pass.
_MORE_LINES = 8
# A line's amplitude may change as a polynomial with so many terms, as a sliding clock or someone moving makes it.
_LINE_TERMS = 3
# So many places in a slot are tried before the best is refined.
_TIMINGS = 4
# At a wrong place the sequence explains under a third of what changes, and at the right one nearly all.
_LEAST_SHARE = 0.42
# A user that is this much (20 dB) weaker than the strongest adds nothing to the timing.
_LEAST_USER = 0.01


class CombSighting(NamedTuple):
    """What one search has found."""

    switches: Switches | None
    """None if there is no frame."""
    is_short: bool
    changing: Array
    """The segment (K, n) without what is steady in it."""


class _Look(NamedTuple):
    """One place that is tried for a sync sequence."""

    first: float
    is_short: bool
    share: float
    """Of the changes, that the sequence explains there."""
    lines: Array
    """The users'."""


class CombAcquisition:
    """Searches one segment of the stream at a time."""

    def __init__(self, layouts: tuple[Layout, ...], combs: Combs) -> None:
        self._slot = layouts[0].slot_length
        self._combs = combs
        self._signs = [each.sync_signs for each in layouts]
        self._starts, _ = search_slots(layouts)

    def search(self, segment: Array) -> CombSighting:
        """Look for a sync sequence in `segment` (K, span), which is finite and of a size near 1."""
        period = self._combs.period
        blocks = self._without_lines(as_blocks(segment, period))
        changing = blocks.reshape(len(blocks), -1, period).transpose(1, 0, 2).reshape(len(segment), -1)
        strongest = _strongest_mixtures(blocks, 2 * len(self._combs.bins))
        firsts = self._slot * np.arange(0, self._starts + 1 / 2, 1 / _TIMINGS)
        looks = (self._look(strongest, first, bool(kind)) for kind in range(len(self._signs)) for first in firsts)
        best = max(looks, key=lambda look: look.share)
        if not best.share > _LEAST_SHARE:
            return CombSighting(None, False, changing)
        switches = Switches(best.first, float(self._slot), np.inf)
        for reach, looks_for_clock in ((self._slot / 2, False), (self._slot / _TIMINGS, True)):
            fit = SyncFit(blocks, period, self._signs[best.is_short], switches, best.lines, np.zeros(0))
            switches = fit.switches(reach, looks_for_clock)
        return CombSighting(switches, best.is_short, changing)

    def _without_lines(self, blocks: Array) -> Array:
        count = len(blocks)
        size = scipy.fft.next_fast_len(2 * count)
        times = np.arange(count) - (count - 1) / 2
        taper = np.hanning(count).astype(np.float32)[:, None]
        terms = np.vander(times / count, _LINE_TERMS)
        # The surface spreads a user over about the rate of its slots.
        spread = size * self._combs.period // self._slot
        shapes = np.zeros((count, 0))
        left = blocks
        negligible = NEGLIGIBLE_RESIDUAL * count * power(blocks).sum()
        for _ in range(_LINE_PASSES):
            spectrum = power(scipy.fft.fft(taper * left, size, axis=0)).sum(axis=1) + negligible + TINY
            floor = median_filter(spectrum, spread, mode="wrap")
            is_line = spectrum == maximum_filter1d(spectrum, max(spread // 8, 3), mode="wrap")
            peaks = np.flatnonzero(is_line & (spectrum > _LEAST_LINE * floor))
            peaks = peaks[np.argsort(-spectrum[peaks])][: 2 * len(self._combs.bins) + _MORE_LINES]
            if not len(peaks):
                break
            lines = np.exp(1j * np.outer(times, _between_bins(spectrum, peaks)))
            shapes = np.hstack([shapes, (lines[:, :, None] * terms[:, None]).reshape(count, -1)])
            basis = scipy.linalg.orth(shapes).astype(np.complex64)
            left = blocks - basis @ (basis.conj().T @ blocks)
        return left

    def _look(self, blocks: Array, first: float, is_short: bool) -> _Look:
        signs = self._signs[is_short]
        period = self._combs.period
        sequence = block_signs(signs, first, self._slot, period, len(blocks))
        inside = slice(int(first / period), int((first + len(signs) * self._slot) / period) + 1)
        sequence = sequence[inside].astype(np.float32)
        size = scipy.fft.next_fast_len(_OVERSAMPLING * len(sequence))
        spectrum = power(scipy.fft.fft(blocks[inside] * sequence[:, None], size, axis=0)).sum(axis=1) + TINY
        peaks = np.flatnonzero(spectrum == maximum_filter1d(spectrum, 4 * _OVERSAMPLING + 1, mode="wrap"))
        peaks = peaks[np.argsort(-spectrum[peaks])][: len(self._combs.bins)]
        share = spectrum[peaks].sum() / (power(blocks[inside]).sum() * (sequence @ sequence) + np.sqrt(TINY))
        lines = _between_bins(spectrum, peaks[spectrum[peaks] > _LEAST_USER * spectrum.max()])
        return _Look(first, is_short, float(share), lines)


def _between_bins(spectrum: Array, peaks: Array) -> Array:
    """The frequencies of `peaks`, from a parabola through each and its neighbours."""
    below, top, above = np.log(spectrum[(peaks + np.array([[-1], [0], [1]])) % len(spectrum)])
    return 2 * np.pi * (peaks + (above - below) / (2 * (2 * top - above - below) + TINY)) / len(spectrum)


def _strongest_mixtures(blocks: Array, count: int) -> Array:
    """At most `count` mixtures of the columns. One pattern fills all the sync slots, so these are sure to hold it."""
    if blocks.shape[1] <= count:
        return blocks
    is_tall = len(blocks) > blocks.shape[1]
    gram = blocks.conj().T @ blocks if is_tall else blocks @ blocks.conj().T
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=(max(len(gram) - count, 0), len(gram) - 1))
    return blocks @ vectors if is_tall else vectors * np.sqrt(values.clip(0))
