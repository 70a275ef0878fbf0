"""A radio that hangs takes its process with it, so each test has its own."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys, time
sys.path.insert(0, {source!r})
import numpy as np
from gnuradio import blocks, gr
import risce
from risce.flowgraphs import deadlines
from risce.flowgraphs.base import Flowgraph

def hang(block):
    time.sleep({delay})
    print("hanging", flush=True)
    time.sleep(600)

class Stuck(gr.sync_block):
    {method} = hang
    def work(self, inputs, outputs):
        return len(inputs[0])

deadlines._DEADLINE_SECONDS = {deadline}
deadlines._STOP_GRACE_SECONDS = 1.0
flowgraph = Flowgraph("stuck", risce.Link(radio=dict(args="virtual")))
stuck = Stuck("stuck", [np.complex64], None)
flowgraph.connect(blocks.null_source(8), stuck)
with flowgraph.running():
    pass
"""


@pytest.mark.parametrize(
    ("method", "deadline", "delay", "status", "message"),
    [
        ("start", 0.2, 0, 1, "did not start within 0.2 s"),
        ("stop", 0.5, 0, 1, "did not stop within 0.5 s"),
        ("start", 600, 0.1, 1, "interrupted while waiting for the radio to start"),
        ("start", 600, 1.5, -signal.SIGINT, ""),
        ("stop", 600, 0.1, 1, "interrupted while waiting for the radio to stop"),
        ("stop", 600, 1.5, -signal.SIGINT, ""),
    ],
)
def test_a_hang_ends_at_the_deadline_or_on_ctrl_c(method, deadline, delay, status, message):
    source = str(Path(__file__).parents[2] / "python")
    script = SCRIPT.format(source=source, method=method, deadline=deadline, delay=delay)
    # A shell's background job would hand down an ignored SIGINT.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + script
    process = subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    try:
        if delay:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == status
    assert message in errors
