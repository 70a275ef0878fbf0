from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gnuradio import gr
from risce._arrays import Array
from risce.blocks.base import FRAME_TAG, GAP_TAG, SAMPLE_BUFFER, Block, checked_link, from_pmt
from risce.formats.sigmf_writing import SigmfWriter
from risce.frame.clock import SampleClock
from risce.link import Link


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
        self._writer.write([samples[:count] for samples in inputs], self._gaps(count), starts)
        for samples, output in zip(inputs, outputs, strict=True):
            output[:count] = samples[:count]
        self.consume_each(count)
        return count

    def on_stop(self) -> None:
        self._writer.close()

    def _gaps(self, count: int) -> dict[int, int]:
        first = self._writer.samples
        gaps = [(at, self._clock.lost_before(first + at, from_pmt(value))) for at, value in self.tags("rx_time", count)]
        gaps += [(at, max(int(from_pmt(value)), 0)) for at, value in self.tags(GAP_TAG, count)]
        # Both tags may tell of one gap; the larger number counts.
        return dict(sorted((at, lost) for at, lost in gaps if lost is not None))
