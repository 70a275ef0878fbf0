"""The Channel Emulator block."""

from collections.abc import Sequence
from typing import Any

from risce._arrays import Array
from risce.blocks.base import (
    SAMPLE_BUFFER,
    Block,
    as_records,
    checked_link,
    record_port,
    sample_ports,
    stacked,
    write_rows,
)
from risce.blocks.failures import guarded
from risce.blocks.pmts import FRAME_TAG, TIME_TAG, message_as_tag, time_tag
from risce.blocks.worker import Worker
from risce.link import Link
from risce.model.frame_context import FrameContext
from risce.model.records import plan_type
from risce.settings.document import validate
from risce.settings.simulation import SimulationSettings
from risce.simulation.propagator import Propagator, warm_up_propagator

# More would only delay the answer to a frame.
_BUFFERED_FRAMES = 4


class channel_emulator(Block):
    """The air and the surface: M users' samples and the scheduler's plans in, K antennas' samples out.

    Each frame's first sample gets a `risce_frame` tag with the pattern and the true channels, which also
    leaves by the `truth` port. The link's [simulation] and [faults] tables say what happens on the way.
    The `channel` port gives `downlink_air` each frame's impulse response under its pattern.
    """

    def __init__(self, link: Link) -> None:
        self._plan_type = plan_type(checked_link(link).settings)
        inputs = [*sample_ports(link.users), record_port(self._plan_type)]
        super().__init__("risce channel emulator", link, inputs, sample_ports(link.antennas))
        self._propagator = Propagator(link)
        self._owes_time_stamp = True
        self._worker = Worker("risce noise")
        self.add_output("truth")
        self.add_output("channel")
        self.buffer_at_least(min(_BUFFERED_FRAMES * link.frame_length, SAMPLE_BUFFER))
        warm_up_propagator(self._propagator.is_narrowband)

    def set_snr_db(self, snr_db: float) -> None:
        self._propagator.snr_db = validate(SimulationSettings, {"snr_db": snr_db}).snr_db

    def snr_db(self) -> float:
        return self._propagator.snr_db

    def on_start(self) -> None:
        self._worker.start(self._draw_noise_ahead)

    def on_stop(self) -> None:
        self._worker.stop()

    @guarded
    def _draw_noise_ahead(self) -> None:
        worker = self._worker
        noise = self._propagator.noise
        while not worker.stopping:
            noise.draw_ahead()
            with worker.changed:
                worker.changed.wait_for(lambda: worker.stopping or noise.is_low)

    def on_resume(self) -> None:
        self._owes_time_stamp = True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        plans = 1 if self._propagator.between_frames else 0
        return [1] * (ninputs - 1) + [plans]

    def compiled_seconds(self, seconds: float, made: int) -> float:
        return seconds

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        propagator = self._propagator
        *users, plan_bytes = inputs
        plans = as_records(plan_bytes, self._plan_type)
        available = min(map(len, users))
        taken = 0
        made = 0
        planned = 0
        while taken < available and made < len(outputs[0]):
            if propagator.between_frames:
                if planned == len(plans):
                    break
                self._begin_frame(plans[planned], made)
                planned += 1
            run, missed = propagator.next_run()
            count = int(min(run, available - taken, len(outputs[0]) - made))
            if self._owes_time_stamp and not missed and self.link.settings.faults.tag_losses:
                self.tag(made, TIME_TAG, time_tag(propagator.time / self.link.sample_rate))
            self._owes_time_stamp = missed
            received = propagator.propagate(stacked([user[taken:] for user in users], count))
            taken += count
            if not missed:
                write_rows(outputs, received, made)
                made += count
        for port in range(len(users)):
            self.consume(port, taken)
        self.consume(len(users), planned)
        if propagator.noise.is_low:
            with self._worker.changed:
                self._worker.changed.notify()
        return made

    def _begin_frame(self, plan: Any, position: int) -> None:
        propagator = self._propagator
        propagator.play_frame(plan["hold"], bool(plan["short"]))
        context = FrameContext(
            plan["frame"],
            plan["pattern"],
            plan["hold"],
            plan["lock_step"],
            propagator.truth,
            propagator.noise_var,
            plan["powers"] if plan["powers"].any() else None,
        )
        message = self.publish("truth", context.to_tag())
        if self.is_connected("channel"):
            samples = self.link.layouts[int(plan["short"])].samples
            meta = {"frame": plan["frame"], "samples": samples, "noise_var": propagator.noise_var}
            self.publish("channel", meta | {"taps": propagator.taps(plan["hold"])})
        _, missed = propagator.next_run()
        if not missed:
            self.tag(position, FRAME_TAG, message_as_tag(message))
