"""A top block for tests, which never waits for ever."""

import gc
import threading
import time
from pathlib import Path

import numpy as np
import pmt

from gnuradio import blocks, gr, risce


class Graph(gr.top_block):
    def feed(self, streams, block, tags=(), repeats=1):
        for port, samples in enumerate(streams):
            source = blocks.vector_source_c(samples, repeats > 1, 1, list(tags))
            self.connect(source, blocks.head(gr.sizeof_gr_complex, repeats * len(samples)), (block, port))

    def collect(self, port, count=2**40):
        sink = blocks.vector_sink_c()
        self.connect(port, blocks.head(gr.sizeof_gr_complex, count), sink)
        return sink

    def reports(self, monitor, topic):
        found = []
        monitor.subscribe(found.append, [topic])
        return found

    def finish(self, max_items=10**7, seconds=60):
        overdue = threading.Event()
        timer = threading.Timer(seconds, lambda: (overdue.set(), self.stop()))
        timer.start()
        self.run(max_items)
        timer.cancel()
        assert not overdue.is_set(), "the flowgraph did not end"
        risce.raise_failure()


def pdu(coefficients, **meta):
    flat = {name: value.ravel().astype(np.complex64) if np.ndim(value) else value for name, value in meta.items()}
    return pmt.cons(pmt.to_pmt(flat), pmt.to_pmt(coefficients.astype(np.complex64)))


def threads_and_buffers():
    gc.collect()
    buffers = sum(" rw-s " in line for line in Path("/proc/self/maps").read_text().splitlines())
    return np.array([len(list(Path("/proc/self/task").iterdir())), buffers])


def assert_nothing_leaked(before):
    # A joined thread stays in the kernel's list for a moment.
    deadline = time.monotonic() + 5
    while (threads_and_buffers() > before).any() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (threads_and_buffers() <= before).all()


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
