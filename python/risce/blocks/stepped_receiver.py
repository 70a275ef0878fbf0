"""The Stepped Receiver block."""

import time
from typing import Any

from numpy.typing import ArrayLike

from risce.blocks.base import NAP_SECONDS
from risce.blocks.receiver import receiver
from risce.blocks.stepped_sync import stepped_sync
from risce.link import Link
from risce.model.decision import Decision
from risce.reporting.frame_rate import rounded_rate
from risce.surfaces import Surface

# A sweep that is still on its way to the monitor gets this long. After a stop it may never arrive.
_LAST_ESTIMATE_SECONDS = 1.0


class stepped_receiver(receiver):
    """`receiver` with `stepped_sync` in front, and its loop closed. It also has that block's `pause` port."""

    def __init__(
        self,
        link: Link,
        method: str | None = None,
        objective: str | None = None,
        precoder: str | None = None,
        frames: int = 0,
        calibration: ArrayLike | None = None,
        surface: Surface | None = None,
        radio: Any = None,
    ) -> None:
        self._stepped_sync = stepped_sync(link, surface, radio)
        super().__init__(link, method, objective, precoder, frames, calibration=calibration)
        self.msg_connect(self.optimizer, "pattern", self.sync, "pattern")
        self.expose_output("pause", self.sync)
        self.monitor.reporter.status_sources.append(self._sweep_status)
        self.monitor.reporter.status_sources.append(self._early_rate)
        self.sync.last_word = self._last_word

    def _make_sync(self, link: Link) -> Any:
        return self._stepped_sync

    def _sweep_status(self) -> dict[str, Any]:
        """Seconds between frames are no sign of trouble while the slots keep coming."""
        totals = self.monitor.reporter.totals
        if not (totals.frames and self.sync.is_stepping()):
            return {}
        return {"advice": totals.advice, "locked": totals.latest_drop is None}

    def _early_rate(self) -> dict[str, Any]:
        """Until two frames have come, only the pace of the slots can tell the frame rate."""
        if self.monitor.reporter.totals.frames > 1 or not self.sync.is_stepping():
            return {}
        return {"frame_rate": rounded_rate(self.sync.pace())}

    def _last_word(self, newest: Decision) -> Decision:
        """The answer to the last good frame, which the optimiser may not have delivered before the run ended."""
        self._wait_for_last_estimate()
        estimate = self.monitor.reporter.totals.latest_good
        if estimate is None or estimate["measured"]["frame"] <= newest.frame:
            return newest
        pattern = self.optimizer.pattern_for(estimate)
        return Decision(pattern, pattern=newest.pattern + 1, frame=int(estimate["measured"]["frame"]))

    def _wait_for_last_estimate(self) -> None:
        sent = self.sync.frames.frames_taken
        due = min(sent, self.monitor.frames or sent)
        deadline = time.monotonic() + _LAST_ESTIMATE_SECONDS
        while self.monitor.reporter.frames_counted() < due and time.monotonic() < deadline:
            time.sleep(NAP_SECONDS)
