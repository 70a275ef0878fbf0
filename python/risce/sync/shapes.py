"""What the kernels know of a link and of its signal, in the plain forms that Numba takes.

Frequencies are in radians per sample throughout this package. A window is the measured part of a slot.
"""

from typing import NamedTuple

import numpy as np

from risce._arrays import Array

# The slots that repeat a pattern fall into these groups.
SYNC_PLUS = 0
SYNC_MINUS = 1
REFERENCE = 2
GROUPS = 3


class SlotMap(NamedTuple):
    """The positions of each kind of slot in a frame."""

    repeats: Array
    """The sync slots, and then the reference slots."""
    groups: Array
    """That of each of `repeats`."""
    varied: Array
    """The training slots, and then the check slots."""
    check_slots: int
    sync_slots: int
    first_hold: int


class Tones(NamedTuple):
    """All the tones that are fitted to each window."""

    pilots: Array
    """(M,): where the link file puts each user."""
    offsets: Array
    """(M,): where each user was last measured, from its pilot."""
    centres: Array
    """(M,): the offsets at which the survey found the users."""
    reach: float
    """How far a user is followed from its centre."""
    others: Array
    """DC, and the spurs that are clear of the users."""

    @property
    def frequencies(self) -> Array:
        """The users' as last measured, and then the others. Kernels cannot read a property."""
        return np.concatenate([self.pilots + self.offsets, self.others])


class FrontEnd(NamedTuple):
    """What the receiver's own hardware has done to the samples."""

    is_swapped: bool
    """I and Q are exchanged."""
    image: Array
    """(K,): each antenna adds this times the conjugate of its signal."""
    cubic: Array
    """(K,): and loses this times |signal|^2 of its gain."""


class Grid(NamedTuple):
    """Where the windows lie in the stream."""

    slot_period: float
    """In samples of the receiver's clock."""
    length: int
    """Of a window."""
    lead: int
    """The samples from the middle of a switch to the next window."""
    skews: Array
    """(K,): how many samples each antenna is behind the earliest."""


class CombUsers(NamedTuple):
    """The users that are heard in a wideband link. Each array has one entry for each of them."""

    users: Array
    doubts: Array
    """The standard deviation of the frequency offset."""
    clock_errors: Array
    """By what share the sample clock is fast."""
    slides: Array
    """The samples by which that has put the user ahead at `time`."""
    time: float
    frames: int
    """How many frames `clock_errors` is the mean of."""
    syncs: Array | None = None
    """(U, K, L): what followed the sync sequence in the latest frame, at `sync_time`."""
    sync_time: float = 0.0
