"""Taking a slow surface through a frame, with each slot measured only after its acknowledgement."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.model.decision import Decision
from risce.model.sweeps import Ending, Step
from risce.surfaces.base import Surface
from risce.surfaces.wiring import Wiring
from risce.sync.retakes import Retaker
from risce.sync.stepping import stepped_demodulator, without_sync
from risce.waveform.layout import Slot


class Sweep(NamedTuple):
    """One pass of a stepped surface through a frame, with a window of samples for each slot."""

    windows: Array  # (S, K, T)
    starts: Array
    short: bool
    held: Decision
    is_whole: bool  # False if the surface lost a pattern on the way


class Stepper:
    """`settled()` is the first position sure to show the pattern that has just been acknowledged.

    `capture(samples, earliest)` waits for one window from there on, and returns the position where it began.
    """

    def __init__(self, link: Link, settled: Callable[[], int], capture: Callable[[Array, int], int]) -> None:
        self._link = link
        self._settled = settled
        self._capture = capture
        self.layouts = tuple(map(without_sync, link.layouts))
        self._retaker = Retaker(stepped_demodulator(link), capture)
        self._wiring = Wiring(link.settings.surface)
        self._tables = [self._wiring.to_device(layout.patterns) for layout in self.layouts]
        self.decision = Decision(self.layouts[0].reference)
        """The newest. It takes effect when a sweep reaches its hold slots."""
        self.progress = 0.0
        self.on_step: Callable[[Step], None] = lambda step: None
        """Called once each slot has been taken."""

    def sweep(self, surface: Surface) -> Sweep:
        held = self.decision
        restarts = surface.restarts
        short = held.short
        variant = 1 if short else 0
        layout = self.layouts[variant]
        table = self._tables[variant].copy()
        windows = np.empty((len(table), self._link.antennas, layout.pilot_length), np.complex64)
        starts = np.zeros(len(table), np.int64)
        hold = layout.slots(Slot.HOLD)
        for slot in range(len(table)):
            self.progress = slot / len(table)
            if slot == hold[0]:
                held = self.decision
                table[hold] = self._wiring.to_device(held.coefficients)
            settled = None
            if slot and np.array_equal(table[slot], table[slot - 1]):
                earliest = int(starts[slot - 1]) + layout.pilot_length
            else:
                surface.apply(table[slot])
                settled = self._settled()
                earliest = settled
            # The hold slots are only averaged, and their gain lifts any noise that grows with the signal.
            take = self._capture if layout.kinds[slot] == Slot.HOLD else self._retaker.take
            starts[slot] = take(windows[slot], earliest)
            ending = _ending(surface, restarts, table[slot], is_last=slot == len(table) - 1)
            kind = Slot(layout.kinds[slot]).name.lower()
            newly_held = held if slot == hold[0] else None
            self.on_step(Step(kind, int(starts[slot]), layout.pilot_length, settled, slot, short, newly_held, ending))
            if ending:
                break
        return Sweep(windows, starts, short, held, is_whole=ending is Ending.WHOLE)

    def hold(self, surface: Surface, decision: Decision) -> int:
        """Set the pattern of `decision`, and return the position from which it is in force."""
        self.show(surface, decision)
        return self._settled()

    def show(self, surface: Surface, decision: Decision) -> None:
        """Set the pattern of `decision`. This needs no samples, so it works after the stream has ended."""
        surface.apply(self._wiring.to_device(decision.coefficients))


def _ending(surface: Surface, restarts: int, states: Array, is_last: bool) -> Ending | None:
    """How a sweep ends after the slot with these `states`, if it does. It began at that many `restarts`."""
    if surface.restarts != restarts:
        return Ending.BROKEN
    if not is_last:
        return None
    # A restart during the last slot would otherwise show only in the next sweep.
    in_force = surface.read()
    kept_pattern = in_force is None or np.array_equal(in_force, states)
    return Ending.WHOLE if kept_pattern and surface.restarts == restarts else Ending.BROKEN
