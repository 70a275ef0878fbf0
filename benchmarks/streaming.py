"""Whole flowgraphs: `estimate` on files, and start-up."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

import risce
from gnuradio import blocks, gr
from risce._arrays import Array
from risce.files.capture_files import open_capture
from risce.files.results import Results
from risce.flowgraphs.replay import Replay
from risce.simulation.propagator import Propagator
from timing import duration, print_table

LAB = risce.Link(
    users=3,
    surface={"bits": 1},
    simulation={"snr_db": 10, "direct_db": 20},
    faults={"frequency_offsets": [4000, -5000, 1234]},
)
FRAMES = 4000


class _Stack(gr.sync_block):
    def __init__(self) -> None:
        gr.sync_block.__init__(self, "stack", [np.complex64] * LAB.antennas, None)

    def work(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        return np.stack(inputs).shape[1]


def _record(folder: Path) -> list[Path]:
    paths = [folder / f"antenna{antenna}.cf32" for antenna in range(LAB.antennas)]
    air = Propagator(LAB)
    pilots = LAB.waveform(LAB.frame_length + LAB.settings.pilot_length)
    for _ in range(FRAMES):
        air.play_frame(LAB.layouts[0].reference)
        received = air.propagate(pilots[:, air.time % LAB.settings.pilot_length :][:, : LAB.frame_length])
        for path, samples in zip(paths, received, strict=True):
            with path.open("ab") as file:
                samples.tofile(file)
    return paths


def _stack_seconds(paths: list[Path]) -> float:
    graph = gr.top_block()
    stack = _Stack()
    for port, path in enumerate(paths):
        source = blocks.file_source(gr.sizeof_gr_complex, str(path))
        source.set_min_output_buffer(0, 131072)
        graph.connect(source, (stack, port))
    started = time.perf_counter()
    graph.run()
    return time.perf_counter() - started


def _estimate_seconds(paths: list[Path], out: Path) -> float:
    """All that the command does after start-up, the writing of its results included."""
    capture = open_capture(paths, LAB)
    flowgraph = Replay(capture)
    out.unlink(missing_ok=True)
    with closing(Results(capture, out, force=False)) as results:
        flowgraph.reporter.collectors.append(results.collect)
        started = time.perf_counter()
        flowgraph.run_to_end()
        results.save(flowgraph.reporter.summary(), complete=True)
        assert results.rows == FRAMES
        return time.perf_counter() - started


def from_files() -> None:
    with tempfile.TemporaryDirectory() as name:
        paths = _record(Path(name))
        out = Path(name) / "channels.npz"
        rounds = [(_stack_seconds(paths), _estimate_seconds(paths, out)) for _ in range(5)]
    stack, estimate = FRAMES * LAB.frame_length / np.min(rounds, axis=0) / 1e6
    row = f"{estimate:.1f} MS/s", f"{stack:.1f} MS/s", f"{estimate / stack:.2f}"
    print_table("`estimate` on four cf32 files, per antenna", ("`estimate`", "Stacking only", "Ratio"), [row])


def start_up() -> None:
    def seconds(*arguments: str) -> float:
        started = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            assert process.stdout and process.stdout.readline()
            return time.perf_counter() - started

    ours = min(seconds("-m", "risce", "run", "--headless", "--json", "--frames", "1") for _ in range(3))
    imports = min(seconds("-c", "import numba, scipy.linalg, gnuradio.gr; print()") for _ in range(3))
    row = duration(ours), duration(imports), f"{ours / imports:.1f}x"
    print_table("Start-up", ("Command to first estimate", "Importing Numba, SciPy and GNU Radio", "Ratio"), [row])
