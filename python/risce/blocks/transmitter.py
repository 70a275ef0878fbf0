"""The Transmitter block."""

from risce.blocks.base import checked_link
from risce.blocks.hierarchy import Hierarchy, sample_sizes
from risce.blocks.pilot_source import pilot_source
from risce.blocks.surface_scheduler import surface_scheduler
from risce.link import Link
from risce.model.records import plan_type


class transmitter(Hierarchy):
    """The users and the surface's scheduler: M pilot streams and the plans out, `pattern` messages in.

    It also has the scheduler's `pause` port.
    """

    def __init__(self, link: Link, amplitude: float = 1.0, lock_step: bool = False, real_time: bool = False) -> None:
        outputs = [*sample_sizes(checked_link(link).users), plan_type(link.settings).itemsize]
        super().__init__("risce transmitter", [], outputs)
        self.pilots = pilot_source(link, amplitude)
        self.scheduler = surface_scheduler(link, lock_step, real_time)
        for user in range(link.users):
            self.connect((self.pilots, user), (self, user))
        self.connect(self.scheduler, (self, link.users))
        self.expose_input("pattern", self.scheduler)
        self.expose_output("pause", self.scheduler)

    def set_amplitude(self, amplitude: float) -> None:
        self.pilots.set_amplitude(amplitude)

    def set_paused(self, paused: bool) -> None:
        self.scheduler.set_paused(paused)
