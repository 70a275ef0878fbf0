"""Pausing a search that keeps failing.

A signal that fits no reading costs tens of frames' time to search. Without rests a live receiver would fall behind its
radio, and blame the samples that it then loses.
"""

from risce.model.drops import Drop
from risce.sync.frame_queue import FrameQueue

# A search this many frames long is sure to pass one whole sync sequence.
_FRAMES_A_TRY = 1.25
# A rest lengthens an outage by at most a quarter, and by a third of a second in the default link.
_DROPS_BEFORE_REST = 12
_DROPS_A_RESTED_FRAME = 4
_LONGEST_REST = 64
# A search finds these causes in little time, and needs no rest.
_QUICK_TO_TELL = (Drop.NO_SIGNAL, Drop.STUCK_SURFACE, Drop.NAN)


class Rests:
    """Says which samples to pass over before the next attempt to lock. The longer the outage, the more they are."""

    def __init__(self, frames: FrameQueue, frame_samples: int) -> None:
        self._frames = frames
        self._frame_samples = frame_samples
        self.end = 0
        """The sample at which the latest rest ends."""

    def has_tried(self, position: int) -> bool:
        """Whether a search that has reached `position` has had a whole try since the latest rest."""
        return position >= self.end + _FRAMES_A_TRY * self._frame_samples

    def begin(self, position: int) -> bool:
        """Rest from `position` on, if the drops so far call for it. Returns whether they do."""
        drops = self._frames.drops_in_a_row
        if drops < _DROPS_BEFORE_REST or self._frames.latest_rejection.drop in _QUICK_TO_TELL:
            return False
        self.end = position + min(drops // _DROPS_A_RESTED_FRAME, _LONGEST_REST) * self._frame_samples
        return True
