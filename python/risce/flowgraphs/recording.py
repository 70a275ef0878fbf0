"""Recording a live flowgraph's samples."""

from pathlib import Path

from risce._errors import RisceError
from risce.blocks.frame_sync import frame_sync
from risce.blocks.recorder import recorder
from risce.flowgraphs.base import Flowgraph


def add_recorder(flowgraph: Flowgraph, path: Path, force: bool) -> None:
    """Put a recorder between the antennas and the receiver.

    One beside the receiver could be behind it when the run stops, and miss frames that were reported.
    """
    if not flowgraph.antennas:
        raise RisceError("this link gives no stream of received samples to record; leave out --record")
    if not isinstance(flowgraph.receiver.sync, frame_sync):
        raise RisceError(
            "a stepped surface keeps no steady frame, so `estimate` could not read its recording; leave out --record"
        )
    block = recorder(flowgraph.link, path, force)
    flowgraph.resources.callback(block.close)
    for index, antenna in enumerate(flowgraph.antennas):
        flowgraph.disconnect(antenna, (flowgraph.receiver, index))
        flowgraph.connect(antenna, (block, index), (flowgraph.receiver, index))
    flowgraph.antennas = [(block, index) for index in range(len(flowgraph.antennas))]
