"""Frames whose slots are taken one at a time, each whenever a slow surface has got there."""

from collections.abc import Sequence

import numpy as np

from risce._arrays import Array, power
from risce.model.drops import Drop
from risce.sync.acquisition import coarse_offsets
from risce.sync.damage import is_clipped, is_finite
from risce.sync.demodulation import Demodulated, demodulate, make_plan
from risce.waveform.layout import Layout, Slot

# The NMSE that a user's drift may cost before a warning, and before the sweep is dropped.
_WARNING_FLOOR = 0.01
_DROP_FLOOR = 0.1
# A step this large is near to being taken for its alias.
_WARNING_STEP = np.pi / 4


def without_sync(layout: Layout) -> Layout:
    """Whoever steps the surface knows where the frame starts."""
    kept = layout.kinds != Slot.SYNC
    return Layout(layout.kinds[kept], layout.patterns[kept], np.zeros(0), layout.guard, layout.pilot_length)


class Window:
    """Fills `samples` (K, T) with the first unbroken run that starts at the position `earliest` or later."""

    def __init__(self, samples: Array, earliest: int) -> None:
        self._samples = samples
        self._filled = 0
        self.start = earliest

    @property
    def is_full(self) -> bool:
        return self._filled == self._samples.shape[1]

    def offer(self, streams: Sequence[Array], position: int) -> None:
        """`streams` are each antenna's samples from `position` on."""
        if self.is_full:
            return
        if position > self.start + self._filled:
            self.start = position
            self._filled = 0
        first = self.start + self._filled - position
        count = min(len(streams[0]) - first, self._samples.shape[1] - self._filled)
        if count > 0:
            for row, stream in zip(self._samples, streams, strict=True):
                row[self._filled : self._filled + count] = stream[first : first + count]
            self._filled += count


class SweepReader:
    """Demodulates one sweep after another, each from the frequencies of the one before."""

    def __init__(self, layouts: tuple[Layout, ...], bins: Array) -> None:
        self._plans = [make_plan(layout, bins) for layout in layouts]
        self._offsets: Array | None = None
        self.warning: str | None = None
        """Set if the latest sweep's references showed too little stability."""

    def read(self, windows: Array, starts: Array, short: bool) -> tuple[int, Demodulated]:
        """The `Drop` and the measurements of `windows` (S, K, T), which begin at the positions `starts`."""
        plan = self._plans[short]
        length = windows.shape[2]
        if self._offsets is None:
            self._offsets = coarse_offsets(np.nan_to_num(windows), 2 * np.pi * plan.bins / length, plan.reach)
        result = demodulate(windows, starts, plan, self._offsets)
        drop = result.drop
        antennas = [np.ascontiguousarray(rows).ravel() for rows in windows.transpose(1, 0, 2)]
        if not all(map(is_finite, antennas)):
            drop = Drop.NAN
        elif any(is_clipped(samples, result.fitted.noise * length) for samples in antennas):
            drop = Drop.CLIPPING
        self._offsets = None if drop else result.offsets
        self.warning = None
        if drop in (Drop.NAN, Drop.CLIPPING, Drop.NO_SIGNAL, Drop.STUCK_SURFACE):
            return drop, result
        floors = _drift_floors(result, plan.varied)
        if (unsteady := (floors > _WARNING_FLOOR) | (result.active & (result.drift > _WARNING_STEP))).any():
            user = int(np.argmax(result.drift * unsteady))
            self.warning = (
                f"user {user}'s phase moves up to {np.degrees(result.drift[user]):.0f} degrees between references; "
                "share a 10 MHz reference, or lower training.reference_every"
            )
        # The check slots forgive an error of phase, so they would let this one pass.
        return drop or (Drop.USER_CHANGED if floors.max() > _DROP_FLOOR else Drop.NONE), result


def _drift_floors(result: Demodulated, varied: Array) -> Array:
    """The NMSE that each user's drift costs.

    A random walk whose steps have variance v strays from the line between two references by v / 6, and the
    largest of a sweep's steps is about two standard deviations. The error scales with the whole channel,
    direct path included, and counts against the part that the surface varies.
    """
    z = result.z[varied].astype(complex)
    leverage = power(z).mean(axis=(0, 1)) / (z.var(axis=0).mean(axis=0) + 1e-300)
    return np.where(result.active, (result.drift / 2) ** 2 / 6 * leverage, 0)
