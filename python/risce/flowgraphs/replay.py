"""The receiver, run over a recording."""

from risce.blocks.capture_source import capture_source
from risce.blocks.estimator import estimator
from risce.blocks.frame_sync import frame_sync
from risce.blocks.link_monitor import link_monitor
from risce.files.captures import Capture
from risce.flowgraphs.base import Flowgraph


class Replay(Flowgraph):
    """`Replay(open_capture(files, link)).run_to_end()`. Estimates go to `reporter.collectors`."""

    def __init__(self, capture: Capture) -> None:
        link = capture.link
        super().__init__("replay", link)
        source = capture_source(link, capture)
        sync = frame_sync(link)
        monitor = link_monitor(link, compare=False)
        self.antennas = [(source, antenna) for antenna in range(link.antennas)]
        for index, antenna in enumerate(self.antennas):
            self.connect(antenna, (sync, index))
        self.connect(sync, estimator(link), monitor)
        self.reporter = monitor.reporter
