"""The Stepped Receiver block."""

from typing import Any

from numpy.typing import ArrayLike

from risce.blocks.receiver import receiver
from risce.blocks.stepped_sync import stepped_sync
from risce.link import Link
from risce.surfaces import Surface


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

    def _make_sync(self, link: Link) -> Any:
        return self._stepped_sync

    def _sweep_status(self) -> dict[str, Any]:
        """Seconds between frames are no sign of trouble while the slots keep coming."""
        totals = self.monitor.reporter.totals
        if not (totals.frames and self.sync.is_stepping()):
            return {}
        return {"advice": totals.advice, "locked": totals.latest_drop is None}
