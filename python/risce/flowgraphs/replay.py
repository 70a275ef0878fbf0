"""The receiver, run over a recording."""

from risce.blocks.capture_source import capture_source
from risce.blocks.estimator import estimator
from risce.blocks.frame_sync import frame_sync
from risce.blocks.link_monitor import link_monitor
from risce.blocks.sweep_source import sweep_source
from risce.files.captures import Capture
from risce.flowgraphs.base import Flowgraph


class Replay(Flowgraph):
    """`Replay(open_capture(files, link)).run_to_end()`. Estimates go to `reporter.collectors`."""

    def __init__(self, capture: Capture) -> None:
        link = capture.link
        super().__init__("replay", link)
        frames = sweep_source(capture) if capture.sweeps else self._add_frame_sync(capture)
        monitor = link_monitor(link, compare=False)
        self.connect(frames, estimator(link), monitor)
        self.reporter = monitor.reporter

    def _add_frame_sync(self, capture: Capture) -> frame_sync:
        source = capture_source(self.link, capture)
        sync = frame_sync(self.link)
        self.antennas = [(source, antenna) for antenna in range(self.link.antennas)]
        for index, antenna in enumerate(self.antennas):
            self.connect(antenna, (sync, index))
        return sync
