"""Files to the users, over a link whose two ends are both in this flowgraph."""

import time
from collections.abc import Sequence

from risce._errors import RisceError
from risce.files.transfer import Transfer
from risce.flowgraphs.base import Flowgraph
from risce.modem.packets import PacketQueue
from risce.modem.schemes import STURDIEST
from risce.modem.traffic import PACKET_BYTES

# Nothing more is coming once this many frames and seconds have both brought no new piece...
_STALLED_FRAMES = 100
_STALLED_SECONDS = 3.0
# ...or, where frames are as slow as a stepped surface's, once a few of them have taken this long.
_FEW_FRAMES = 10
_LONG_SECONDS = 30.0


class FileLink:
    """Sends user 0 the first of `transfers`, user 1 the second, and so on. The users' answers take no time on air."""

    def __init__(self, flowgraph: Flowgraph, transfers: Sequence[Transfer]) -> None:
        absent = [user for user in range(len(transfers)) if user not in flowgraph.modem_receivers]
        if absent or flowgraph.modem is None:
            raise RisceError('each file needs its user\'s receiver on this host; set radio.role = "both" for all users')
        self._flowgraph = flowgraph
        self._modem = flowgraph.modem
        self._transfers = transfers
        self._progress = 0
        # Short pauses carry a piece a few bytes at a time, to one user after another.
        self._frames_a_piece = len(transfers) * (PACKET_BYTES // max(self._modem.least_bytes(), 1))
        self._moved_at = 0, time.monotonic()
        self._modem.fill = self._fill
        for user, transfer in enumerate(transfers):
            flowgraph.modem_receivers[user].listeners.append(transfer.receive)

    def _fill(self, user: int, queue: PacketQueue) -> None:
        if user < len(self._transfers):
            self._transfers[user].fill(queue)

    def poll(self) -> bool:
        """Save what has arrived, and return whether there is more to come."""
        self.save_arrivals()
        if all(transfer.is_saved for transfer in self._transfers):
            return False
        if self._has_stalled():
            unfinished = [user for user, transfer in enumerate(self._transfers) if not transfer.is_saved]
            raise RisceError("\n".join(map(self._reason, unfinished)))
        return True

    def save_arrivals(self) -> None:
        for transfer in self._transfers:
            if transfer.has_arrived and not transfer.is_saved:
                transfer.save()

    def _has_stalled(self) -> bool:
        now = self._flowgraph.reporter.totals.frames, time.monotonic()
        progress = sum(transfer.received_bytes for transfer in self._transfers)
        if progress != self._progress:
            self._progress = progress
            self._moved_at = now
        frames, seconds = (new - old for new, old in zip(now, self._moved_at, strict=True))
        frames -= self._frames_a_piece
        is_quick_stall = frames > _STALLED_FRAMES and seconds > _STALLED_SECONDS
        return is_quick_stall or (frames > _FEW_FRAMES and seconds > _LONG_SECONDS)

    def _reason(self, user: int) -> str:
        return f"{self._transfers[user].source} did not reach user {user}: {self._cause(user)}"

    def _cause(self, user: int) -> str:
        totals = self._flowgraph.reporter.totals
        if failure := totals.failure() or totals.advice:
            return failure
        figures = self._modem.figures()
        sinr_db = figures["sinr_db"][user]
        needed = f"the sturdiest scheme needs {STURDIEST.least_sinr_db:g} dB of SINR"
        remedy = 'raise the SNR, or set beamforming.objective = "fair"'
        if figures["lost"][user] > figures["delivered"][user]:
            return "most of its packets are lost; check radio.calibration, or raise downlink.margin_db"
        if sinr_db > STURDIEST.least_sinr_db:
            return f"it measures {sinr_db:.1f} dB of SINR, but too little of the band carries data; {remedy}"
        return f"its signal is too weak, and {needed}; {remedy}"
