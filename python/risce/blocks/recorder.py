"""The block behind `run --record`."""

from collections.abc import Sequence
from pathlib import Path

from gnuradio import gr
from risce._arrays import Array
from risce.blocks.base import SAMPLE_BUFFER, Block, checked_link, sample_ports, write_rows
from risce.blocks.pmts import FRAME_TAG
from risce.files.sigmf_writing import SigmfWriter
from risce.link import Link
from risce.model.sweeps import Step
from risce.sync.clock import SampleClock


class recorder(Block):
    """K antennas' samples in, and the same out once they are in a SigMF recording. Close it after the last run."""

    def __init__(self, link: Link, path: Path, force: bool = False, stepped: bool = False) -> None:
        self._writer = SigmfWriter(checked_link(link), path, force, stepped)
        super().__init__("risce recorder", link, sample_ports(link.antennas), sample_ports(link.antennas))
        self._is_timed_by_tags = not (stepped or link.settings.training.sync_slots)
        self._clock = SampleClock(link.sample_rate)
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.buffer_at_least(SAMPLE_BUFFER)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, (*inputs, *outputs)))
        antennas = [samples[:count] for samples in inputs]
        starts = [at for at, _ in self.tags(FRAME_TAG, count)] if self._is_timed_by_tags else []
        self._writer.write(antennas, self.gaps(self._clock, count), starts)
        write_rows(outputs, antennas)
        self.consume_each(count)
        return count

    def add_step(self, step: Step) -> None:
        """Note a step of a `stepped` surface. It comes from a block behind this one, so its samples are on disk."""
        self._writer.add_step(step)

    def close(self) -> None:
        self._writer.close()
