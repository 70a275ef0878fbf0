from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gnuradio import gr
from risce._arrays import Array
from risce.blocks.base import FRAME_TAG, SAMPLE_BUFFER, Block, checked_link
from risce.files.sigmf_writing import SigmfWriter
from risce.link import Link
from risce.sync.clock import SampleClock


class recorder(Block):
    """K antennas' samples in, and the same out once they are in a SigMF recording."""

    def __init__(self, link: Link, path: Path, force: bool = False) -> None:
        self._writer = SigmfWriter(checked_link(link), path, force)
        super().__init__("risce recorder", [np.complex64] * link.antennas, [np.complex64] * link.antennas)
        self._clock = SampleClock(link.sample_rate)
        self._timed_by_tags = not link.settings.training.sync_slots
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.buffer_at_least(SAMPLE_BUFFER)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, (*inputs, *outputs)))
        starts = [at for at, _ in self.tags(FRAME_TAG, count)] if self._timed_by_tags else []
        gaps = self.gaps(self._clock, self._writer.samples, count)
        self._writer.write([samples[:count] for samples in inputs], gaps, starts)
        for samples, output in zip(inputs, outputs, strict=True):
            output[:count] = samples[:count]
        self.consume_each(count)
        return count

    def on_stop(self) -> None:
        self._writer.close()
