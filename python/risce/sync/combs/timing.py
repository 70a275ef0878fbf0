"""When the surface switches, from the sync slots of a wideband frame.

The samples are cut into blocks of one comb's period. From block to block each user then turns at one rate, its `line`,
whatever its tones and its channel are.
"""

from typing import NamedTuple

import numpy as np

from risce._arrays import TINY, Array
from risce._compiled import compiled
from risce.sync.combs.kernels import packed

# The surface's clock is looked for this far either way, in steps that move the last sync slot by half a sample.
_CLOCK_REACH = 0.02
_CLOCK_STEP = 0.5
# Another clock must be this much more likely (a logarithm), and slip by more samples than a slow switch blurs.
_CLOCK_EVIDENCE = 12
_LEAST_SLIP = 1.5
# In a burst, a sample counts for no more than this many times what the usual one does.
_MOST_EVIDENCE = 8
# A switch falls on a whole sample, so it is never placed better than this.
_LEAST_DEVIATION = 0.5
# Lines that differ by less than this share (-80 dB) of their energy are fitted as one.
_LEAST_APART = 1e-8


class Switches(NamedTuple):
    """The grid on which the surface switches."""

    first: float
    """Where the first sync slot begins."""
    slot_period: float
    deviation: float


def as_blocks(samples: Array, period: int) -> Array:
    """(K, n) to (blocks, K period). Samples beyond the last whole block are left out."""
    antennas, count = samples.shape
    blocks = samples[:, : count - count % period].reshape(antennas, -1, period)
    return blocks.transpose(1, 0, 2).reshape(-1, antennas * period)


def block_signs(signs: Array, first: float, slot_period: float, period: int, blocks: int) -> Array:
    """The mean over each block of the sync sequence, whose slots begin at `first`; 0 outside it."""
    edges = first + slot_period * np.arange(len(signs) + 1)
    totals = np.concatenate([[0], signs.cumsum()])
    sums = np.interp(period * np.arange(blocks + 1), edges, slot_period * totals)
    return (sums[1:] - sums[:-1]) / period


class SyncFit:
    """The sync slots as a part that stays, and a part that follows their sequence.

    `blocks` hold them, about on the grid `rough`. The users turn at `lines`, and the spurs at `steady_lines`.
    """

    def __init__(
        self, blocks: Array, period: int, signs: Array, rough: Switches, lines: Array, steady_lines: Array
    ) -> None:
        self._signs = signs
        self._rough = rough
        begin = max(int(np.ceil(rough.first / period)), 0)
        end = min(int((rough.first + len(signs) * rough.slot_period) / period), len(blocks))
        sequence = block_signs(signs, rough.first, rough.slot_period, period, end)[begin:]
        blocks = packed(blocks[begin:end])
        self._origin = begin * period
        times = np.arange(len(blocks))[:, None] - len(blocks) / 2
        users = np.exp(1j * times * lines)
        # The slope of each user's steady part allows for a sliding clock, and for someone moving.
        steady_shapes = np.hstack([users, times / len(blocks) * users, np.exp(1j * times * steady_lines)])
        weights = packed(_solver(np.hstack([sequence[:, None] * users, steady_shapes]))) @ blocks
        alternating = packed(users) @ weights[: len(lines)]
        steady = packed(steady_shapes) @ weights[len(lines) :]
        evidence, energy, misfit = weigh_samples(blocks, steady, alternating, sequence, period)
        self._sums = running_sums(evidence, _MOST_EVIDENCE * np.abs(evidence).mean())
        self.strength: float = energy / len(evidence) + TINY
        """The power of the alternating part, summed over the antennas."""
        self._noise: float = misfit / blocks.size + TINY

    def switches(self, reach: float, looks_for_clock: bool) -> Switches:
        """The likeliest grid whose middle lies within `reach` samples of the rough one's."""
        rough = self._rough
        count = len(self._signs)
        middles = np.rint(rough.first + count / 2 * rough.slot_period + np.arange(-int(reach), int(reach) + 1))
        score, middle = self._best(middles, rough.slot_period)
        period = rough.slot_period
        if looks_for_clock:
            slips = np.arange(0, _CLOCK_REACH * count * period, _CLOCK_STEP)
            periods = period + np.concatenate([slips, -slips]) / count
            scores, places = np.array([self._best(middles, each) for each in periods]).T
            best = scores.argmax()
            is_likelier = 2 * (scores[best] - score) / self._noise > _CLOCK_EVIDENCE
            if is_likelier and abs(periods[best] - period) * count > _LEAST_SLIP:
                middle = float(places[best])
                period = float(periods[best])
        # Each switch gives 2 strength of evidence a sample, against the noise.
        deviation = np.hypot(_LEAST_DEVIATION, 4 * self._noise / (count * self.strength))
        return Switches(middle - count / 2 * period, period, float(deviation))

    def _best(self, middles: Array, period: float) -> tuple[float, float]:
        """Up to a switch the evidence adds up one way, and after it the other."""
        steps = self._signs[:-1] - self._signs[1:]
        slots = steps.nonzero()[0] + 1
        places = middles[:, None] + np.rint((slots - len(self._signs) / 2) * period) - self._origin
        scores = self._sums.take(places.astype(np.int64), mode="clip") @ steps[slots - 1]
        return float(scores.max()), float(middles[scores.argmax()])


def _solver(design: Array) -> Array:
    """The pseudo-inverse. `design` is so tall that its Gram matrix is far quicker to decompose."""
    adjoint = design.conj().T
    sizes, directions = np.linalg.eigh(adjoint @ design)
    is_kept = sizes > _LEAST_APART * sizes.max(initial=0)
    kept = directions[:, is_kept]
    return (kept / sizes[is_kept]) @ kept.conj().T @ adjoint


@compiled
def weigh_samples(
    blocks: Array, steady: Array, alternating: Array, sequence: Array, period: int
) -> tuple[Array, float, float]:
    """Each sample's evidence for the sign +1, the energy of `alternating`, and the energy that the fit leaves."""
    evidence = np.zeros((len(blocks), period))
    energy = 0.0
    misfit = 0.0
    for block in range(len(blocks)):
        for first in range(0, blocks.shape[1], period):
            for sample in range(period):
                column = np.uint64(first + sample)
                expected = np.complex128(alternating[block, column])
                varying = np.complex128(blocks[block, column] - steady[block, column])
                left = varying - sequence[block] * expected
                evidence[block, sample] += expected.real * varying.real + expected.imag * varying.imag
                energy += float(expected.real * expected.real + expected.imag * expected.imag)
                misfit += left.real * left.real + left.imag * left.imag
    return evidence.reshape(-1), energy, misfit


@compiled
def running_sums(evidence: Array, limit: float) -> Array:
    """The evidence before each sample and after the last, where no sample counts for more than `limit`."""
    sums = np.zeros(len(evidence) + 1)
    total = 0.0
    for sample in range(len(evidence)):
        total += min(max(evidence[sample], -limit), limit)
        sums[sample + 1] = total
    return sums
