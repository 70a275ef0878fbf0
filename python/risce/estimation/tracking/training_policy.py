"""When a tracker should ask for full training, and when short frames will do."""

from risce.estimation.tracking.hop_filter import Fit

# Short frames must stay under these errors: in all, and from the hop once that is the larger part.
_WORST_NMSE = 0.16
_WORST_HOP_NMSE = 0.03
# To begin, they must promise this share of those errors.
_MARGIN = 0.6
_FULL_FRAMES = 5
_MOST_FULL_FRAMES = 320
# A run of short frames that wears out sooner than this doubles the wait for the next.
_WORTHWHILE_RUN = 30
# A hop error that goes on to grow by this factor lies where the short frames cannot correct it.
_CREPT = 3.0


class TrainingPolicy:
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
        self._run += self.needs_full
        return self.needs_full and self._run >= self._wait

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
        crept = fit.hop_nmse > max(_CREPT * self._settled_hop_nmse, 0.6 * (fit.nmse - fit.hop_nmse))
        if crept or not (verified and _is_good(fit.nmse, fit.hop_nmse, 1.0)):
            self._wait = min(2 * self._wait, _MOST_FULL_FRAMES) if self._run < _WORTHWHILE_RUN else _FULL_FRAMES
            self.ask_for_full_frames()


def _is_good(nmse: float, hop_nmse: float, margin: float) -> bool:
    return nmse < margin * _WORST_NMSE and hop_nmse < margin * max(_WORST_HOP_NMSE, nmse - hop_nmse)
