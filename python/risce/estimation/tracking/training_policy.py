"""When a tracker should ask for full training, and when short frames will do."""

from risce.estimation.tracking.hop_filter import Fit

# Short frames must stay under this error, which is 2 dB inside what counts as reliable.
_WORST_NMSE = 0.16
# Full frames would lower only the hop's part of it, which must stay under this once it is the larger part.
_WORST_HOP_NMSE = 0.03
# To begin, they must promise this share of those errors.
_MARGIN = 0.6
# The hop is averaged over this many full frames before short ones rely on it.
_FULL_FRAMES = 5
# The wait doubles no further than this, so that short frames are always tried again.
_MOST_FULL_FRAMES = 320
# A run of short frames that wears out sooner than this doubles the wait for the next.
_WORTHWHILE_RUN = 30
# A hop error that goes on to grow by this factor lies where the short frames cannot correct it.
_CREPT = 3.0
# That matters only once it is this share of the rest of the error.
_NOTICEABLE_SHARE = 0.6


class TrainingPolicy:
    """Turns to short frames on a good forecast, and back to full ones when the hop jumps or wears out."""

    def __init__(self) -> None:
        self.needs_full = True
        self._run = 0  # frames of the kind asked for
        self._wait = _FULL_FRAMES
        self._settled_hop_nmse = 0.0

    def ask_for_full_frames(self) -> None:
        self.needs_full = True
        self._run = 0

    def after_full_frame(self) -> bool:
        """Whether it is time to `consider` short frames."""
        if not self.needs_full:
            return False
        self._run += 1
        return self._run >= self._wait

    def consider(self, nmse: float, hop_nmse: float) -> None:
        """Turn to short frames if their forecast errors are good with a margin."""
        if _is_good(nmse, hop_nmse, _MARGIN):
            self.needs_full = False
            self._run = 0

    def after_short_frame(self, fit: Fit, verified: bool) -> None:
        if fit.jump:
            self.ask_for_full_frames()
        if self.needs_full:
            return
        self._run += 1
        if self._run <= _WORTHWHILE_RUN:
            self._settled_hop_nmse = fit.hop_nmse
        other_nmse = fit.nmse - fit.hop_nmse
        has_crept = fit.hop_nmse > max(_CREPT * self._settled_hop_nmse, _NOTICEABLE_SHARE * other_nmse)
        if verified and _is_good(fit.nmse, fit.hop_nmse, margin=1.0) and not has_crept:
            return
        if self._run < _WORTHWHILE_RUN:
            self._wait = min(2 * self._wait, _MOST_FULL_FRAMES)
        else:
            self._wait = _FULL_FRAMES
        self.ask_for_full_frames()


def _is_good(nmse: float, hop_nmse: float, margin: float) -> bool:
    worst_hop_nmse = max(_WORST_HOP_NMSE, nmse - hop_nmse)
    return nmse < margin * _WORST_NMSE and hop_nmse < margin * worst_hop_nmse
