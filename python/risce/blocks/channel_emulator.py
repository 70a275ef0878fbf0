from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from risce._arrays import Array
from risce.blocks.base import FRAME_TAG, SAMPLE_BUFFER, Block, as_records, checked_link, record_port, to_pmt
from risce.link import Link
from risce.model.frame_context import FrameContext
from risce.network.pmt_wire import Unsigned
from risce.receiver.warm_up import warm_up_air
from risce.settings.document import validate
from risce.settings.simulation import SimulationSettings
from risce.simulation.air import Air
from risce.surfaces.sequencer import plan_type


class channel_emulator(Block):
    """The air and the surface: M users' samples and the scheduler's plans in, K antennas' samples out.

    Each frame's first sample gets a `risce_frame` tag with the pattern and the true channels, which also
    leaves by the `truth` port. The link's [simulation] and [faults] tables say what happens on the way.
    """

    def __init__(self, link: Link) -> None:
        self._link = checked_link(link)
        self._plan_type = plan_type(link)
        inputs = [*[np.complex64] * link.users, record_port(self._plan_type)]
        super().__init__("risce channel emulator", inputs, [np.complex64] * link.antennas)
        self._air = Air(link)
        self._missed = False
        self.add_output("truth")
        self.buffer_at_least(min(4 * link.frame_length, SAMPLE_BUFFER))
        warm_up_air()

    def set_snr_db(self, snr_db: float) -> None:
        self._air.snr_db = validate(SimulationSettings, {"snr_db": snr_db}).snr_db

    def snr_db(self) -> float:
        return self._air.snr_db

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * (ninputs - 1) + [int(self._air.between_frames)]

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        air = self._air
        users = inputs[:-1]
        plans = as_records(inputs[-1], self._plan_type)
        available = min(map(len, users))
        taken = made = planned = 0
        while taken < available and made < len(outputs[0]):
            if air.between_frames:
                if planned == len(plans):
                    break
                self._begin_frame(plans[planned], made)
                planned += 1
            run, missed = air.next_run()
            count = min(run, available - taken, len(outputs[0]) - made)
            if self._missed and not missed:
                self._tag_time(made)
            received = air.propagate(np.array([user[taken : taken + count] for user in users]))
            taken = taken + count
            self._missed = missed
            if not missed:
                for output, samples in zip(outputs, received, strict=True):
                    output[made : made + count] = samples
                made += count
        for port in range(len(users)):
            self.consume(port, taken)
        self.consume(len(users), planned)
        return made

    def _begin_frame(self, plan: Any, position: int) -> None:
        air = self._air
        if air.time == 0 and not self._link.settings.faults.start_sample:
            self._tag_time(position)
        air.begin_frame(plan["hold"], bool(plan["short"]))
        context = FrameContext(
            plan["frame"], plan["pattern"], plan["hold"], plan["lock_step"], air.model.channels, air.noise_var
        )
        value = to_pmt(context.to_tag())
        if not air.next_run()[1]:
            self.tag(position, FRAME_TAG, value)
        self.message_port_pub(pmt.intern("truth"), value)

    def _tag_time(self, position: int) -> None:
        if self._link.settings.faults.tag_losses:
            seconds, fraction = divmod(self._air.time / self._link.sample_rate, 1)
            self.tag(position, "rx_time", to_pmt((Unsigned(seconds), fraction)))
