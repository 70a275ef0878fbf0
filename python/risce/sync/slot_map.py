"""A link's frame and pilots, as the receiver expects them before it has measured anything."""

import numpy as np

from risce._arrays import Array
from risce.sync.despreading import shows_slopes
from risce.sync.shapes import REFERENCE, SYNC_MINUS, SYNC_PLUS, SlotMap, Tones
from risce.waveform.layout import Layout, Slot

# These three are shares of the sample rate. A user is followed this far from where a survey found it.
FOLLOWED_OFFSET = 0.006
# Two stock USRPs at 5.8 GHz and 1 MS/s can be 2.3 % apart.
OWN_OFFSET = 0.025
# A Pluto at 2.4 GHz and 1 MS/s can be 6 % off, and so puts that offset on every user.
COMMON_OFFSET = 0.07
# A user that goes further than this share of the way to its neighbour could be taken for it.
_FOLLOWED_SHARE = 0.4
OWN_SHARE = 0.45
# Tones that are closer than this many cycles a window cannot be told apart without knowing where they are.
_SEARCHABLE_SPACING = 2


def slot_map(layout: Layout) -> SlotMap:
    sync_slots = len(layout.sync_signs)
    repeats = np.concatenate([layout.slots(Slot.SYNC), layout.slots(Slot.REFERENCE)])
    groups = np.full(len(repeats), REFERENCE)
    groups[:sync_slots] = np.where(layout.sync_signs > 0, SYNC_PLUS, SYNC_MINUS)
    check = layout.slots(Slot.CHECK)
    varied = np.concatenate([layout.slots(Slot.TRAINING), check])
    return SlotMap(repeats, groups, varied, len(check), sync_slots, int(layout.slots(Slot.HOLD)[0]))


class Pilots:
    """The users' tones, and how far from them the receiver looks. Frequencies are in radians per sample."""

    def __init__(self, layout: Layout, bins: Array, slot_period: float | None = None) -> None:
        """`slot_period` is in samples, for slots that do not follow one another directly."""
        self.length = length = layout.pilot_length
        self.users = len(bins)
        self.resolution = 2 * np.pi / length
        """One cycle a window. Tones that far apart are orthogonal."""
        self.frequencies: Array = bins * self.resolution
        self.dc = np.zeros(1 if length > self.users else 0)
        self.has_slopes = shows_slopes(length, self.users + 1, self.users)
        nearest = np.diff(np.unique(np.append(bins, 0))).min(initial=length)
        self.reach = float(min(2 * np.pi * FOLLOWED_OFFSET, _FOLLOWED_SHARE * nearest * self.resolution))
        if not self.has_slopes:
            # With no sample to spare, frequency shows only from slot to slot, where it aliases.
            interval = 1 if len(layout.sync_signs) else np.diff(layout.slots(Slot.REFERENCE)).max()
            self.reach = min(self.reach, 2 * np.pi * OWN_SHARE / (interval * (slot_period or layout.slot_length)))
        spacing = np.diff(np.sort(bins)).min(initial=length)
        self.is_searchable = self.has_slopes and spacing >= _SEARCHABLE_SPACING
        """Whether the users can be looked for, and not just followed from their pilots."""
        self.own_reach = self.reach
        self.common_reach = 0.0
        if self.is_searchable:
            self.own_reach = float(min(2 * np.pi * OWN_OFFSET, OWN_SHARE * spacing * self.resolution))
            self.common_reach = 2 * np.pi * COMMON_OFFSET

    def tones(self) -> Tones:
        """The users within reach of their pilots, and DC."""
        return Tones(self.frequencies, np.zeros(self.users), np.zeros(self.users), self.reach, self.dc)
