"""Measuring where a frame's windows belong: the first one, each antenna's skew, and the surface's clock."""

import numpy as np

from risce._arrays import Array
from risce.sync.despreading import despread, gather, window_starts
from risce.sync.shapes import Grid, SlotMap
from risce.sync.timing import Lateness, lateness, sync_switches

# One measurement sees only a few samples beyond the guard, so a larger error takes several.
_MAX_TRIES = 6
_HALF_A_SAMPLE = 0.5
# An antenna this far (80 dB) below the strongest has not even its own noise.
_DEAD_SHARE = 1e-8
# A skew or a clock error is believed at this many standard deviations.
_DEVIATIONS = 5
# The clock is followed in runs of so many slots, across each of which 1 % slips by a tenth of a slot.
_RUN_SLOTS = 10
_RUN_SWITCHES = np.arange(1, _RUN_SLOTS + 1)
# So many runs place a skew well enough. It is believed at this many standard deviations, which come from their scatter.
_MOST_SKEW_RUNS = 16
_SKEW_DEVIATIONS = 4
# A run that is this many times the median distance from the others has a burst in a guard.
_OUTLIER = 5
# Before any run is measured, the clock is taken to be about this far off.
_USUAL_CLOCK_ERROR = 0.01
# A switch falls on a whole sample, so no run places it better than this.
_LEAST_DEVIATION = 0.1


class Alignment:
    """Times one frame in `samples` (K, n), whose tones are at `frequencies`."""

    def __init__(self, samples: Array, frequencies: Array, slots: SlotMap, grid: Grid, slot_length: int) -> None:
        self._samples = samples
        self._frequencies = frequencies
        self._slots = slots
        self._grid = grid
        self._slot_length = slot_length
        self._is_dead = np.zeros(len(samples), bool)
        self._runs = np.arange(0, slots.first_hold - _RUN_SLOTS, _RUN_SLOTS)

    def measure(self, firsts: Array) -> tuple[int, Grid]:
        """From a guess of each antenna's first window, find the earliest antenna's, and the grid that follows."""
        self._is_dead = self._find_dead(firsts)
        firsts = self._align_antennas(firsts)
        move, period = self._follow_clock(firsts)
        firsts = self._settle_skews(firsts + move, period)
        return int(firsts.min()), self._grid._replace(slot_period=period, skews=firsts - firsts.min())

    def _find_dead(self, firsts: Array) -> Array:
        """An antenna that gives a constant has no noise, and so would seem to time the switches best of all."""
        count = self._slots.sync_slots * self._slot_length
        powers = np.array(
            [row[max(first, 0) :][:count].var() for row, first in zip(self._samples, firsts, strict=True)]
        )
        return powers < _DEAD_SHARE * powers.max()

    def _align_antennas(self, firsts: Array) -> Array:
        """Roughly, by the sync slots alone."""
        starts = window_starts(0, self._slots.sync_slots, self._grid.slot_period)
        switches = sync_switches(self._slots)
        antennas = range(len(firsts))
        for _ in range(_MAX_TRIES):
            each = np.array([self._lateness([antenna], firsts, starts, switches) for antenna in antennas])
            late, deviations = each.T
            clearest = deviations.argmin()
            if not np.isfinite(deviations[clearest]):
                break
            apart = late - late[clearest]
            is_apart = np.abs(apart) > _HALF_A_SAMPLE + _DEVIATIONS * np.hypot(deviations, deviations[clearest])
            together = self._lateness(list(np.flatnonzero(~is_apart)), firsts, starts, switches).samples
            moves = round(together) + np.where(is_apart, np.rint(apart), 0).astype(np.int64)
            if not moves.any():
                break
            firsts = firsts - moves
        return firsts

    def _follow_clock(self, firsts: Array) -> tuple[int, float]:
        """Walk through the frame from the middle of the sync, timing each run of slots by the line through the rest.

        Returns how far the first window must move, and the slots' period.
        """
        middle = self._slots.sync_slots // 2
        period = self._grid.slot_period
        origin = 0.0
        points = []
        for run in sorted(self._runs, key=lambda run: abs(run + _RUN_SLOTS / 2 - middle)):
            starts = np.rint(origin + period * np.arange(run, run + _RUN_SLOTS + 1)).astype(np.int64)
            late = self._lateness(list(range(len(firsts))), firsts, starts, _RUN_SWITCHES)
            if np.isfinite(late.deviation):
                deviation = np.hypot(late.deviation, _LEAST_DEVIATION)
                points.append((run + (_RUN_SLOTS + 1) / 2, starts[1:].mean() - late.samples, deviation))
                origin, period, doubt = self._line_through(np.array(points))
        if not points:
            return 0, self._grid.slot_period
        for steady in (float(self._slot_length), self._grid.slot_period):
            slip = abs(period - steady) * self._slots.first_hold
            if abs(period - steady) < _DEVIATIONS * doubt or slip < 1:
                return round(middle * (self._grid.slot_period - steady)), steady
        return round(origin), period

    def _settle_skews(self, firsts: Array, period: float) -> Array:
        """By every switch of the frame. With one user, nothing later can show a skew that is wrong by a sample."""
        antennas = range(len(firsts))
        if len(firsts) == 1:
            return firsts
        measured = []
        for run in self._runs[:_MOST_SKEW_RUNS]:
            starts = np.rint(period * np.arange(run, run + _RUN_SLOTS + 1)).astype(np.int64)
            measured.append([self._lateness([each], firsts, starts, _RUN_SWITCHES) for each in antennas])
        late, deviations = np.array(measured).reshape(-1, len(firsts), 2).transpose(2, 1, 0)
        clearest = int(np.median(deviations, axis=1).argmin())
        skews = np.zeros(len(firsts), np.int64)
        for antenna in antennas:
            both = np.hypot(deviations[antenna], deviations[clearest])
            is_known = np.isfinite(both)
            skew = 0 if self._is_dead[antenna] else firsts[antenna] - firsts[clearest]
            if is_known.any():
                apart, deviation = _robust_mean((late[antenna] - late[clearest])[is_known], both[is_known])
                skew = round(skew - apart) if abs(skew - apart) > _SKEW_DEVIATIONS * deviation else 0
            skews[antenna] = skew
        return firsts[clearest] + skews

    def _line_through(self, points: Array) -> tuple[float, float, float]:
        """Through rows of (slot, start, deviation): the start of slot 0, the period, and the period's deviation."""
        slots, starts, deviations = points.T
        weights = deviations**-2
        centre = np.average(slots, weights=weights)
        slips = starts - self._grid.slot_period * slots
        mean = np.average(slips, weights=weights)
        precision = weights @ (slots - centre) ** 2 + (_USUAL_CLOCK_ERROR * self._slot_length) ** -2
        slope = weights @ ((slots - centre) * (slips - mean)) / precision
        misfit = weights @ (slips - mean - slope * (slots - centre)) ** 2 / max(len(points) - 2, 1)
        return mean - slope * centre, self._grid.slot_period + slope, np.sqrt(max(misfit, 1) / precision)

    def _lateness(self, antennas: list[int], firsts: Array, starts: Array, switches: Array) -> Lateness:
        """Of windows that lie `starts` after each antenna's first. Unknown if any is outside the samples."""
        begins = firsts[antennas] + starts[0]
        count = starts[-1] - starts[0] + self._grid.length
        if self._is_dead[antennas].all() or begins.min() < 0 or begins.max() + count > self._samples.shape[1]:
            return Lateness(0.0, np.inf)
        samples = np.array(
            [self._samples[antenna, begin : begin + count] for antenna, begin in zip(antennas, begins, strict=True)]
        )
        starts = starts - starts[0]
        fitted = despread(gather(samples, starts, self._grid.length), self._frequencies, 1)
        return lateness(samples, starts, self._grid, fitted, self._frequencies, switches)


def _robust_mean(values: Array, deviations: Array) -> tuple[float, float]:
    """The mean and its deviation, which is larger than `deviations` say if the values scatter more."""
    distances = np.abs(values - np.median(values))
    is_kept = distances <= _OUTLIER * max(np.median(distances), np.median(deviations))
    kept = values[is_kept]
    scatter = max(kept.std(), np.median(deviations))
    return float(kept.mean()), float(scatter / np.sqrt(max(len(kept) - 1, 1)))
