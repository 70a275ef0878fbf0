"""The Pilot Source block."""

from collections.abc import Sequence

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.base import SAMPLE_BUFFER, Block, checked_link, sample_ports
from risce.blocks.workarounds import wait_for_room
from risce.link import Link
from risce.waveform.pilots import repeated


class pilot_source(Block):
    """Each user's pilot, without end: one output for each of `users` (counted from 0; all by default)."""

    def __init__(self, link: Link, amplitude: float = 1.0, users: Sequence[int] | None = None) -> None:
        checked_link(link)
        chosen = list(users or range(link.users))
        if not all(0 <= user < link.users for user in chosen):
            raise RisceError(f"users must count from 0 to {link.users - 1}, not {chosen}")
        super().__init__("risce pilot source", link, None, sample_ports(len(chosen)))
        self._period = link.settings.pilot_length
        self._samples = repeated(link.pilots[chosen], 0, SAMPLE_BUFFER // 2 + self._period)
        self._amplitude = np.float32(amplitude)
        self.buffer_at_least(SAMPLE_BUFFER)

    def set_amplitude(self, amplitude: float) -> None:
        self._amplitude = np.float32(amplitude)

    def on_start(self) -> None:
        # Waking for every few thousand samples that are taken would cost more than making them.
        wait_for_room(self, 1 / 4)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        first = self.nitems_written(0) % self._period
        count = min(len(outputs[0]), SAMPLE_BUFFER // 2)
        for samples, output in zip(self._samples, outputs, strict=True):
            np.multiply(samples[first : first + count], self._amplitude, out=output[:count])
        return count
