"""The receiver, run over a recording with no flowgraph. The blocks wrap the same parts for a live link."""

import queue
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import cycle

import numpy as np
from threadpoolctl import threadpool_limits

from risce._arrays import Array
from risce.files.captures import Capture, CaptureReader
from risce.files.marks import frame_starts, gaps
from risce.model.frame_context import FrameContext
from risce.receiver.frame_estimator import FrameEstimator
from risce.reporting.batch import BatchMeter
from risce.reporting.reporter import Reporter
from risce.sync.frame_queue import FrameQueue
from risce.sync.frame_sync import FrameSync
from risce.sync.stepping import BROKEN_SWEEP, SweepReader, without_sync

# Of all antennas together, in one read. Long calls let the threads run side by side, but longer ones leave the cache.
_READ_SAMPLES = 2**20
_LEAST_READ = 2**14
_BATCHES_AHEAD = 2
_POLL_SECONDS = 0.05

_Batch = tuple[Array, FrameContext | None]


class Playback:
    """Each step of `steps()` adds some frames to `reporter`. A second thread finds the next frames meanwhile."""

    def __init__(self, capture: Capture) -> None:
        self._capture = capture
        link = capture.link
        self.link = link
        self.reporter = Reporter(link)
        self._estimator = FrameEstimator(link, link.settings.estimator.method)
        self._meter = BatchMeter(link, compare=False)
        self._found: queue.Queue[_Batch | Exception | None] = queue.Queue(_BATCHES_AHEAD)
        self._is_over = threading.Event()

    def steps(self) -> Generator[float, None, None]:
        """Yields the share of the recording that is done, at least every few tenths of a second."""
        finder = threading.Thread(target=self._find_frames, name="risce playback")
        finder.start()
        done = 0.0
        try:
            with threadpool_limits(1, user_api="blas"):
                while True:
                    yield done
                    try:
                        batch = self._found.get(timeout=_POLL_SECONDS)
                    except queue.Empty:
                        continue
                    if batch is None:
                        return
                    if isinstance(batch, Exception):
                        raise batch
                    for reached in self._estimate(*batch):
                        done = min(reached / self._capture.samples, 1)
                        yield done
        finally:
            self._is_over.set()
            finder.join()

    def _estimate(self, frames: Array, context: FrameContext | None) -> Iterator[int]:
        """Yields the sample that has been reached, whenever the estimator makes a pause."""
        while len(frames):
            estimates = np.empty(len(frames), self._estimator.dtype)
            count = self._estimator(frames, estimates)
            self.reporter.add_frames(estimates[:count], self._meter(estimates[:count], [context] * count))
            yield frames["measured"]["start_sample"][count - 1] + self.link.frame_length
            frames = frames[count:]

    def _find_frames(self) -> None:
        read = _sweeps if self._capture.sweeps else _steady_frames
        try:
            with closing(CaptureReader(self._capture.streams)) as reader, closing(read(self._capture, reader)) as found:
                for batch in found:
                    if not self._pass_on(batch):
                        return
            self._pass_on(None)
        except Exception as error:
            self._pass_on(error)

    def _pass_on(self, item: _Batch | Exception | None) -> bool:
        while not self._is_over.is_set():
            with suppress(queue.Full):
                self._found.put(item, timeout=_POLL_SECONDS)
                return True
        return False


def _steady_frames(capture: Capture, reader: CaptureReader) -> Generator[_Batch, None, None]:
    sync = FrameSync(capture.link)
    for streams in _read_ahead(capture, reader):
        first = sync.received
        end = first + len(streams[0])
        for position, lost in gaps(capture, first, end):
            sync.mark_gap(position, lost)
        for position in frame_starts(capture, first, end):
            sync.mark_start(position)
        sync.push(streams)
        yield _all_of(sync.frames), None


def _read_ahead(capture: Capture, reader: CaptureReader) -> Iterator[list[Array]]:
    """Each antenna's samples, a run at a time. The disk fills one room while the caller works in the other."""
    antennas = capture.link.antennas
    length = max(_READ_SAMPLES // antennas, _LEAST_READ)
    rooms = cycle(np.empty((2, antennas, length), np.complex64))
    reader.seek(0)
    streams = None
    with ThreadPoolExecutor(1, "risce reading") as disk:
        for first in range(0, capture.samples, length):
            following = list(next(rooms)[:, : capture.samples - first])
            reading = disk.submit(reader.read, following)
            if streams:
                yield streams
            reading.result()
            streams = following
    if streams:
        yield streams


def _sweeps(capture: Capture, reader: CaptureReader) -> Generator[_Batch, None, None]:
    """Those of a stepped surface, from only the samples that the live run measured."""
    link = capture.link
    layouts = tuple(map(without_sync, link.layouts))
    frames = FrameQueue(link.settings, layouts)
    sweep_reader = SweepReader(link, layouts)
    for number, sweep in enumerate(capture.sweeps):
        outcome = BROKEN_SWEEP
        if sweep.is_whole:
            windows = np.empty((len(sweep.starts), link.antennas, link.settings.pilot_length), np.complex64)
            for window, start in zip(windows, sweep.starts.tolist(), strict=True):
                reader.seek(start)
                reader.read(list(window))
            outcome = sweep_reader.read(windows, sweep.positions, sweep.short)
        sweep_reader.add_frame(frames, int(sweep.starts[0]), sweep.short, outcome)
        yield _all_of(frames), FrameContext(number, sweep.held.pattern, sweep.held.coefficients)


def _all_of(frames: FrameQueue) -> Array:
    return frames.take(np.empty(len(frames), frames.dtype))
