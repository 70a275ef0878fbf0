"""The Receiver block."""

from typing import Any

from numpy.typing import ArrayLike

from risce._arrays import Array
from risce.blocks.base import checked_link
from risce.blocks.estimator import estimator
from risce.blocks.frame_sync import frame_sync
from risce.blocks.hierarchy import Hierarchy, sample_sizes
from risce.blocks.link_monitor import link_monitor
from risce.blocks.phase_optimizer import phase_optimizer
from risce.blocks.precoder import precoder as precoder_block
from risce.link import Link


class receiver(Hierarchy):
    """Frame sync, estimator, phase optimiser, precoder and link monitor: K antennas' samples in.

    Out go the messages `pattern`, `weights`, `estimate`, `metrics`, `reports` and `display`. In come `downlink` and
    `waiting`. With `precode`, M symbol streams follow the antennas' inputs, and K precoded streams come out.
    """

    def __init__(
        self,
        link: Link,
        method: str | None = None,
        objective: str | None = None,
        precoder: str | None = None,
        frames: int = 0,
        precode: bool = False,
        calibration: ArrayLike | None = None,
    ) -> None:
        antennas = checked_link(link).antennas
        symbol_inputs = link.users if precode else 0
        precoded_outputs = antennas if precode else 0
        super().__init__("risce receiver", sample_sizes(antennas + symbol_inputs), sample_sizes(precoded_outputs))
        self.estimator = estimator(link, method)
        self.sync = self._make_sync(link)
        self.optimizer = phase_optimizer(link, objective, precoder)
        self.precoder = precoder_block(link, precoder, calibration)
        self.monitor = link_monitor(link, frames)
        for antenna in range(antennas):
            self.connect((self, antenna), (self.sync, antenna))
        self.connect(self.sync, self.estimator, self.monitor)
        self.connect(self.estimator, self.optimizer)
        for user in range(symbol_inputs):
            self.connect((self, antennas + user), (self.precoder, user))
        for antenna in range(precoded_outputs):
            self.connect((self.precoder, antenna), (self, antenna))
        self._connect_messages()
        self.set_objective(self.optimizer.objective())
        self.set_precoder(self.precoder.kind())
        self.monitor.reporter.status_sources.append(self._settings)

    def set_method(self, method: str) -> None:
        self.estimator.set_method(method)

    def set_objective(self, objective: str) -> None:
        self.optimizer.set_objective(objective)
        self.monitor.set_objective(objective)

    def set_precoder(self, precoder: str) -> None:
        self.precoder.set_kind(precoder)
        self.optimizer.set_precoder(precoder)
        self.monitor.set_precoder(precoder)

    def best_pattern(self) -> Array | None:
        """Once the flowgraph has stopped: the coefficients (N,) for the last good frame, if there was one."""
        estimate = self.monitor.reporter.totals.latest_good
        return None if estimate is None else self.optimizer.pattern_for(estimate)

    def _make_sync(self, link: Link) -> Any:
        return frame_sync(link)

    def _connect_messages(self) -> None:
        self.msg_connect(self.optimizer, "pattern", self.precoder, "pattern")
        self.msg_connect(self.optimizer, "pattern", self.monitor, "pattern")
        self.msg_connect(self.precoder, "weights", self.monitor, "weights")
        self.expose_input("downlink", self.monitor)
        self.expose_input("waiting", self.optimizer)
        self.expose_output("pattern", self.optimizer)
        self.expose_output("weights", self.precoder)
        self.expose_output("estimate", self.estimator)
        for port in ("metrics", "reports", "display"):
            self.expose_output(port, self.monitor)

    def _settings(self) -> dict[str, Any]:
        choices = {
            "method": self.estimator.method(),
            "objective": self.optimizer.objective(),
            "precoder": self.precoder.kind(),
        }
        return choices | {"counters": {"skipped_by_optimizer": self.optimizer.skipped()}}
