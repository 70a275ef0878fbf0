"""A flowgraph that is dropped while it runs."""

import subprocess
import sys

PROGRAM = """
import contextlib, gc, threading
from gnuradio import blocks, gr, risce

graph = gr.top_block()
graph.connect(risce.pilot_source(risce.Link(users=1)), blocks.null_sink(gr.sizeof_gr_complex))
graph.start()
# A thread holds this while it starts, and the collector may run just then.
with getattr(threading, "_shutdown_locks_lock", contextlib.nullcontext()):
    del graph
    gc.collect()
print("ended")
"""


def test_it_ends_wherever_it_is_collected():
    run = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=30)
    assert (run.returncode, run.stdout) == (0, "ended\n"), run.stderr
