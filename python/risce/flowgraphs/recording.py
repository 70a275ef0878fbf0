"""Recording a live flowgraph's samples."""

from pathlib import Path

from risce._errors import RisceError
from risce.blocks.recorder import recorder
from risce.blocks.stepped_sync import stepped_sync
from risce.flowgraphs.base import Flowgraph


def add_recorder(flowgraph: Flowgraph, path: Path, force: bool) -> None:
    """Put a recorder between the antennas and the receiver.

    One beside the receiver could be behind it when the run stops, and miss frames that were reported.
    """
    if not flowgraph.antennas:
        raise RisceError("this link gives no stream of received samples to record; leave out --record")
    sync = flowgraph.receiver.sync
    is_stepped = isinstance(sync, stepped_sync)
    block = recorder(flowgraph.link, path, force, is_stepped)
    if is_stepped:
        sync.report_steps_to(block.add_step)
    flowgraph.resources.callback(block.close)
    for index, antenna in enumerate(flowgraph.antennas):
        flowgraph.disconnect(antenna, (flowgraph.receiver, index))
        flowgraph.connect(antenna, (block, index), (flowgraph.receiver, index))
    flowgraph.antennas = [(block, index) for index in range(len(flowgraph.antennas))]
