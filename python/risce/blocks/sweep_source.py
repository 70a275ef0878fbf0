"""The block behind `estimate` on a recording of a stepped surface."""

from collections.abc import Sequence

import numpy as np

from risce._arrays import Array
from risce.blocks.base import Block, as_records, limit_blas_threads, record_port
from risce.blocks.failures import WORK_DONE
from risce.blocks.pmts import FRAME_TAG, to_pmt
from risce.files.captures import Capture, CaptureReader, RecordedSweep
from risce.model.frame_context import FrameContext
from risce.receiver.warm_up import warm_up_sync
from risce.sync.frame_queue import FrameQueue
from risce.sync.stepping import BROKEN_SWEEP, SweepReader, without_sync


class sweep_source(Block):
    """One record a sweep out, as from `stepped_sync`. It reads only the samples that the live run measured."""

    def __init__(self, capture: Capture) -> None:
        link = capture.link
        layouts = tuple(map(without_sync, link.layouts))
        self.frames = FrameQueue(link.settings, layouts)
        super().__init__("risce sweep source", link, None, [record_port(self.frames.dtype)])
        self._sweeps = capture.sweeps
        self._file = CaptureReader(capture.streams)
        self._reader = SweepReader(link, layouts)
        self.buffer_records(self.frames.dtype)
        limit_blas_threads()
        warm_up_sync(tracking=False, wideband=link.combs is not None)

    def on_stop(self) -> None:
        self._file.close()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        number = self.frames.frames_taken
        if number == len(self._sweeps):
            return WORK_DONE
        sweep = self._sweeps[number]
        outcome = BROKEN_SWEEP
        if sweep.is_whole:
            outcome = self._reader.read(self._windows(sweep), sweep.positions, sweep.short)
        self._reader.add_frame(self.frames, int(sweep.starts[0]), sweep.short, outcome)
        context = FrameContext(number, sweep.held.pattern, sweep.held.coefficients)
        self.tag(0, FRAME_TAG, to_pmt(context.to_tag()))
        return len(self.frames.take(as_records(outputs[0], self.frames.dtype)))

    def _windows(self, sweep: RecordedSweep) -> Array:
        windows = np.empty((len(sweep.starts), self.link.antennas, self.link.settings.pilot_length), np.complex64)
        for window, start in zip(windows, sweep.starts.tolist(), strict=True):
            self._file.seek(start)
            self._file.read(list(window))
        return windows
