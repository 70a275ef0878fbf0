"""The transmitter and the receiver as one block each."""

from typing import Any

from numpy.typing import ArrayLike

from gnuradio import gr
from risce.blocks.base import checked_link
from risce.blocks.estimator import estimator
from risce.blocks.frame_sync import frame_sync
from risce.blocks.hierarchy import Hierarchy
from risce.blocks.link_monitor import link_monitor
from risce.blocks.phase_optimizer import phase_optimizer
from risce.blocks.pilot_source import pilot_source
from risce.blocks.precoder import precoder as precoder_block
from risce.blocks.surface_scheduler import surface_scheduler
from risce.link import Link
from risce.surfaces.sequencer import plan_type


class transmitter(Hierarchy):
    """The users and the surface's scheduler: M pilot streams and the plans out, `pattern` messages in."""

    def __init__(self, link: Link, amplitude: float = 1.0, lock_step: bool = False, real_time: bool = False) -> None:
        outputs = [gr.sizeof_gr_complex] * checked_link(link).users + [plan_type(link).itemsize]
        super().__init__("risce transmitter", [], outputs)
        self.pilots = pilot_source(link, amplitude)
        self.scheduler = surface_scheduler(link, lock_step, real_time)
        for user in range(link.users):
            self.connect((self.pilots, user), (self, user))
        self.connect(self.scheduler, (self, link.users))
        self.expose_input("pattern", self.scheduler)

    def set_amplitude(self, amplitude: float) -> None:
        self.pilots.set_amplitude(amplitude)

    def set_paused(self, paused: bool) -> None:
        self.scheduler.set_paused(paused)


class receiver(Hierarchy):
    """Frame sync, estimator, phase optimiser, precoder and link monitor: K antennas' samples in.

    Out go the messages `pattern`, `weights`, `estimate`, `metrics`, `reports` and `display`; `downlink` comes in.
    With `precode`, M symbol streams follow the antennas' inputs, and K precoded streams come out.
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
        users = link.users * precode
        inputs = [gr.sizeof_gr_complex] * (antennas + users)
        outputs = [gr.sizeof_gr_complex] * antennas * precode
        super().__init__("risce receiver", inputs, outputs)
        self.estimator = estimator(link, method)
        self.sync = self._connect_front_end(link)
        self.optimizer = phase_optimizer(link, objective, precoder)
        self.precoder = precoder_block(link, precoder, calibration)
        self.monitor = link_monitor(link, frames)
        self.connect(self.sync, self.estimator, self.monitor)
        self.connect(self.estimator, self.optimizer)
        for user in range(users):
            self.connect((self, antennas + user), (self.precoder, user))
        for antenna in range(len(outputs)):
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

    def _connect_front_end(self, link: Link) -> Any:
        sync = frame_sync(link)
        for antenna in range(link.antennas):
            self.connect((self, antenna), (sync, antenna))
        return sync

    def _connect_messages(self) -> None:
        self.msg_connect(self.optimizer, "pattern", self.precoder, "pattern")
        self.msg_connect(self.optimizer, "pattern", self.monitor, "pattern")
        self.msg_connect(self.precoder, "weights", self.monitor, "weights")
        self.expose_input("downlink", self.monitor)
        sources = {"pattern": self.optimizer, "weights": self.precoder, "estimate": self.estimator}
        for port, block in (sources | dict.fromkeys(("metrics", "reports", "display"), self.monitor)).items():
            self.expose_output(port, block)

    def _settings(self) -> dict[str, Any]:
        choices = {
            "method": self.estimator.method(),
            "objective": self.optimizer.objective(),
            "precoder": self.precoder.kind(),
        }
        return choices | {"counters": {"skipped_by_optimizer": self.optimizer.skipped()}}
