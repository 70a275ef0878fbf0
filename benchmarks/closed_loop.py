"""The highest sample rate that the closed loop keeps up with, and its delay from a frame to the precoder."""

import time
from collections.abc import Callable

import numpy as np

from gnuradio import blocks, gr, risce
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.simulated import SimulatedLink
from risce.simulation.propagator import Propagator
from timing import duration, print_table

SECONDS = 5.0
# A radio whose samples wait longer than this is taken to overflow.
RADIO_BUFFER_SECONDS = 0.1
_FRAMES_IN_MEMORY = 32


def _with_emulator(link: risce.Link) -> Flowgraph:
    return SimulatedLink(link, real_time=True)


def _base_station(link: risce.Link) -> Flowgraph:
    """The receiver, the optimiser, the precoder and the surface's scheduler, fed from memory as a radio would."""
    air = Propagator(link)
    pilots = link.waveform(_FRAMES_IN_MEMORY * link.frame_length)
    frames = []
    for sent in np.split(pilots, _FRAMES_IN_MEMORY, axis=1):
        air.play_frame(link.layouts[0].reference)
        frames.append(air.propagate(sent))
    flowgraph = Flowgraph("base station", link)
    antennas = []
    source = blocks.vector_source_c(np.hstack(frames).T.ravel(), True, link.antennas)
    throttle = blocks.throttle(gr.sizeof_gr_complex * link.antennas, link.sample_rate)
    throttle.set_max_noutput_items(max(round(link.sample_rate / 1000), 1000))
    split = blocks.vector_to_streams(gr.sizeof_gr_complex, link.antennas)
    for antenna in range(link.antennas):
        split.set_min_output_buffer(antenna, 2**18)
        antennas.append((split, antenna))
    for block in source, throttle:
        block.set_min_output_buffer(0, 2**16)
    flowgraph.connect(source, throttle, split)
    flowgraph.add_receiver(risce.receiver(link), antennas)
    scheduler = risce.surface_scheduler(link, real_time=True)
    flowgraph.connect(scheduler, blocks.null_sink(scheduler.output_signature().sizeof_stream_item(0)))
    flowgraph.msg_connect(flowgraph.receiver, "pattern", scheduler, "pattern")
    return flowgraph


def _delays(build: Callable[[risce.Link], Flowgraph], sample_rate: float) -> list[float] | None:
    """Each precoder's delay; None if a frame was dropped, or the loop fell behind."""
    flowgraph = build(risce.Link(sample_rate=sample_rate))
    delays = []
    flowgraph.reporter.subscribe(lambda report: delays.append(report.fields["delay"]), ["precoder"])
    totals = flowgraph.reporter.totals
    frame_seconds = flowgraph.link.frame_length / sample_rate
    with flowgraph.running():
        started = time.monotonic()
        while (elapsed := time.monotonic() - started) < SECONDS:
            if totals.dropped or elapsed - totals.frames * frame_seconds > RADIO_BUFFER_SECONDS:
                return None
            time.sleep(0.02)
    return delays


def sustained_rate() -> None:
    rows = []
    for name, build in (
        ("With the emulated air, in lock step", _with_emulator),
        ("The base station alone", _base_station),
    ):
        low = 0.25e6
        high = 64e6
        for _ in range(7):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if _delays(build, middle) else (low, middle)
        delays = _delays(build, low / 2)
        percentiles = map(duration, np.percentile(delays, [50, 99])) if delays else ("behind", "behind")
        rows.append([name, f"{low / 1e6:.1f} MS/s", *percentiles])
    header = "The default link", "Sustained", "Median delay at half that", "99th percentile"
    print_table("The closed loop", header, rows)
