"""Timed runs of whole flowgraphs. `release.Rival` starts this, with either this checkout or the release on the path."""

import io
import json
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from gnuradio import blocks, gr, risce
from risce.cli import estimate
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.simulated import SimulatedLink

# A radio whose samples wait longer than this is taken to overflow.
_RADIO_BUFFER_SECONDS = 0.1
# Finding the first frame is left out of the mean rates and the delays.
_SETTLING_SECONDS = 0.4


def _frames_a_second(flowgraph: Flowgraph, seconds: float) -> float:
    totals = flowgraph.reporter.totals
    with flowgraph.running():
        time.sleep(_SETTLING_SECONDS)
        before = totals.good, time.monotonic()
        time.sleep(seconds)
        return (totals.good - before[0]) / (time.monotonic() - before[1])


def simulated(seconds: float) -> float:
    """The default link's samples a second, at full speed."""
    link = risce.Link()
    return link.frame_length * _frames_a_second(SimulatedLink(link), seconds)


def _base_station(link: risce.Link, samples_file: str, is_paced: bool) -> Flowgraph:
    """The receiver, its optimiser, precoder and monitor, fed from memory. One that is paced also plans the frames."""
    flowgraph = Flowgraph("base station", link)
    chain = [blocks.vector_source_c(np.load(samples_file).T.ravel(), True, link.antennas)]
    if is_paced:
        chain.append(blocks.throttle(gr.sizeof_gr_complex * link.antennas, link.sample_rate))
        chain[-1].set_max_noutput_items(round(link.sample_rate / 1000))  # A radio's packets, a millisecond at a time.
    for block in chain:
        block.set_min_output_buffer(0, 2**16)
    split = blocks.vector_to_streams(gr.sizeof_gr_complex, link.antennas)
    for antenna in range(link.antennas):
        split.set_min_output_buffer(antenna, 2**18)
    flowgraph.connect(*chain, split)
    flowgraph.add_receiver(risce.receiver(link), [(split, antenna) for antenna in range(link.antennas)])
    if is_paced:
        scheduler = risce.surface_scheduler(link, real_time=True)
        flowgraph.connect(scheduler, blocks.null_sink(scheduler.output_signature().sizeof_stream_item(0)))
        flowgraph.msg_connect(flowgraph.receiver, "pattern", scheduler, "pattern")
    return flowgraph


def flat_out(keys: dict[str, Any], samples_file: str, seconds: float) -> float:
    """The samples a second that the base station turns into good estimates, when they come as fast as it takes them."""
    link = risce.Link(**keys)
    return link.frame_length * _frames_a_second(_base_station(link, samples_file, False), seconds)


def keeps_up(keys: dict[str, Any], samples_file: str, seconds: float) -> bool:
    """Whether, at the link's own sample rate, no frame is dropped, and the second half would overflow no radio."""
    flowgraph = _base_station(risce.Link(**keys), samples_file, True)
    totals = flowgraph.reporter.totals
    frame_seconds = flowgraph.link.frame_length / flowgraph.link.sample_rate
    with flowgraph.running():
        started = time.monotonic()
        while (elapsed := time.monotonic() - started) < seconds:
            is_behind = elapsed - totals.frames * frame_seconds > _RADIO_BUFFER_SECONDS
            if totals.dropped or (is_behind and elapsed > seconds / 2):
                return False
            time.sleep(0.02)
    return True


def delays(keys: dict[str, Any], samples_file: str, seconds: float) -> list[float]:
    """From each frame's last sample to its precoder, at the link's own sample rate."""
    flowgraph = _base_station(risce.Link(**keys), samples_file, True)
    found = []
    flowgraph.reporter.subscribe(lambda report: found.append(report.fields["delay"]), ["precoder"])
    with flowgraph.running():
        time.sleep(_SETTLING_SECONDS)
        found.clear()
        time.sleep(seconds)
        return found.copy()


def estimating(link_file: str, files: list[str]) -> float:
    """The seconds that `estimate` takes once it is imported, the writing of its results included."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        started = time.perf_counter()
        estimate.command(list(map(Path, files)), Path(folder) / "out.npz", Path(link_file))
        return time.perf_counter() - started


class _Stack(gr.sync_block):
    def __init__(self, streams: int) -> None:
        gr.sync_block.__init__(self, "stack", [np.complex64] * streams, None)

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        return np.stack(inputs).shape[1]


def stacking(files: list[str]) -> float:
    graph = gr.top_block()
    stack = _Stack(len(files))
    for port, file in enumerate(files):
        source = blocks.file_source(gr.sizeof_gr_complex, file)
        source.set_min_output_buffer(0, 131072)
        graph.connect(source, (stack, port))
    started = time.perf_counter()
    graph.run()
    return time.perf_counter() - started


JOBS = {job.__name__: job for job in (simulated, flat_out, keeps_up, delays, estimating, stacking)}

if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(JOBS[name](*arguments)), flush=True)
