"""A flowgraph with these blocks survives what one with stock blocks does."""

import gc
import json
import subprocess
import sys
import textwrap
import threading
import time
import weakref
from contextlib import contextmanager

import numpy as np
import pmt
import pytest

from flowgraph_tools import Graph, assert_nothing_leaked, pdu, threads_and_buffers, until
from gnuradio import blocks, gr, risce
from risce import Link, RisceError
from risce.blocks.membership import blocks_in
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.simulated import SimulatedLink
from risce.surfaces.timetable import LEAD_IN_SECONDS
from signals import received
from support import ROOT, gaussian
from testbed import gpio_link, radio_link

SMALL = Link(antennas=2, surface={"rows": 2, "columns": 4})
FRAME = SMALL.frame_length


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("lifecycle") / "take.cf32"
    received(SMALL, frames=20, snr_db=20).samples.T.tofile(path)
    path.write_bytes(path.read_bytes() * 60)
    return path


def replay(recording, repeat=False, rate=None):
    top, source, station = gr.top_block(), risce.capture_source(SMALL, recording, repeat=repeat), risce.receiver(SMALL)
    for antenna in range(2):
        throttles = [blocks.throttle(gr.sizeof_gr_complex, rate)] if rate else []
        top.connect((source, antenna), *throttles, (station, antenna))
    top.receiver, top.source = station, source
    return top


def lines_of(top):
    lines = []
    top.receiver.monitor.subscribe(lambda report: lines.append(report.fields), ["metrics"])
    return lines


@contextmanager
def started(top):
    top.start()
    try:
        yield
    finally:
        top.stop()
        top.wait()
    risce.raise_failure(top)


def restart(top):
    top.stop()
    top.wait()
    gc.collect()
    top.start()


def unlock(top):
    top.lock()
    gc.collect()
    top.unlock()


DOWNLINK = {"role": "both", "tx_gain": 0, "downlink_gain": 0, "downlink_samples": 1000}
FLOWGRAPHS = {
    "simulated": lambda recording: SimulatedLink(SMALL),
    # Its records are larger than the buffers that GNU Radio would give them on a second start.
    "large": lambda recording: SimulatedLink(Link(antennas=8, users=4, surface={"rows": 16, "columns": 16})),
    "replay": lambda recording: replay(recording, repeat=True),
    "gpio": lambda recording: RadioLink(gpio_link(**DOWNLINK)),
    "stepped": lambda recording: RadioLink(radio_link("simulated", **DOWNLINK)),
    "no driver": lambda recording: RadioLink(radio_link(None, {"training.sync_slots": 31})),
}


@pytest.mark.parametrize("interrupt", [restart, unlock])
@pytest.mark.parametrize("kind", FLOWGRAPHS)
def test_frames_go_on_and_none_is_wrong(kind, interrupt, recording):
    top = FLOWGRAPHS[kind](recording)
    lines, totals = lines_of(top), top.receiver.monitor.reporter.totals
    with started(top):
        for _ in range(3):
            wanted = totals.good + 3
            until(lambda wanted=wanted: totals.good >= wanted)
            interrupt(top)
        wanted = totals.good + 3
        until(lambda: totals.good >= wanted)
    assert all(line["check_nmse_db" if kind == "replay" else "nmse_db"] < -25 for line in lines if line["good"])
    assert [line["frame"] for line in lines[1:]] == [line["frame"] + line["count"] for line in lines[:-1]]


def steps_around_a_restart(top, is_due):
    """The last step of the surface before it, and the first one after."""
    steps = []
    top.receiver.sync.report_steps_to(steps.append)
    with started(top):
        until(lambda: steps and is_due())
        top.stop()
        top.wait()
        before = len(steps)
        top.start()
        until(lambda: len(steps) > before)
    return steps[before - 1], steps[before]


def test_no_sweep_begins_until_restarted_users_have_their_new_phase():
    top = RadioLink(radio_link("simulated", role="both", tx_gain=0))
    last, first = steps_around_a_restart(top, lambda: True)
    assert first.start - last.start > LEAD_IN_SECONDS * top.link.sample_rate


def test_no_sweep_begins_under_a_burst_from_before_a_restart():
    top = RadioLink(radio_link("simulated", **DOWNLINK | {"downlink_samples": 100000}))
    usrp, bursts = top.testbed.base_station.usrp, []
    send = usrp.send_burst
    usrp.send_burst = lambda burst: bursts.append(burst) or send(burst)
    _, first = steps_around_a_restart(top, lambda: bursts)
    assert first.start >= bursts[0].end


def test_a_restart_keeps_the_large_buffers(recording):
    top = replay(recording, repeat=True)
    first_rooms = {}  # By the run: a block's first call is offered an empty buffer.
    process = top.source.process

    def noting_the_room(inputs, outputs):
        first_rooms.setdefault(top.source._hold, len(outputs[0]))
        return process(inputs, outputs)

    top.source.process = noting_the_room
    with started(top):
        until(lambda: first_rooms)
        restart(top)
        until(lambda: len(first_rooms) == 2)
    before, after = first_rooms.values()
    assert after == before > 2**16


@pytest.mark.parametrize("interrupt", [restart, unlock])
@pytest.mark.parametrize("after", [20, 1000])  # By the second, the source has sent its last sample.
def test_a_replay_counts_what_it_loses_and_keeps_its_place(recording, interrupt, after):
    top = replay(recording, rate=2e6)
    lines, totals = lines_of(top), top.receiver.monitor.reporter.totals
    with started(top):
        until(lambda: totals.frames >= after)
        interrupt(top)
        top.wait()
    assert totals.frames == 1200
    assert list(totals.dropped) == ["lost_samples"]
    assert all(line["start_sample"] == line["frame"] * FRAME for line in lines if line["good"])


@pytest.mark.parametrize("kind", ["simulated", "replay", "gpio"])
def test_capped_buffers(kind, recording):
    top = FLOWGRAPHS[kind](recording)
    for block in blocks_in(top):
        if block.output_signature().max_streams() > 0:
            block.set_max_output_buffer(512)
    totals = top.receiver.monitor.reporter.totals
    with started(top):
        until(lambda: totals.good >= 3)
        restart(top)
        wanted = totals.good + 3
        until(lambda: totals.good >= wanted)


def test_a_block_that_is_replaced_while_running_is_freed(recording):
    top = replay(recording, repeat=True)
    with started(top):
        for _ in range(3):
            until(lambda: top.receiver.monitor.status()["good"])
            old, new = weakref.ref(top.receiver.sync), risce.receiver(SMALL)
            top.lock()
            for antenna in range(2):
                top.disconnect((top.source, antenna), (top.receiver, antenna))
                top.connect((top.source, antenna), (new, antenna))
            top.receiver = new
            top.unlock()
            until(lambda old=old: gc.collect() >= 0 and old() is None)


def test_a_flowgraph_that_is_dropped_while_running_stops_and_is_freed(recording):
    with started(replay(recording, repeat=True)):
        pass
    before = threads_and_buffers()
    top = replay(recording, repeat=True)
    top.start()
    until(lambda top=top: top.receiver.monitor.status()["good"])
    del top
    assert_nothing_leaked(before)


def program(code, *arguments, **options):
    """What could crash or hang runs in a process of its own."""
    start = f"import gc, sys, time; sys.path.insert(0, {str(ROOT / 'tests/blocks')!r})\n"
    start += f"sys.path.insert(0, {str(ROOT / 'tests')!r})\nfrom test_lifecycle import *\n"
    return subprocess.Popen([sys.executable, "-c", start + textwrap.dedent(code), *map(str, arguments)], **options)


def test_blocks_inside_a_users_hierarchy_survive_collection_at_any_moment():
    code = """
    class Lab(gr.hier_block2):
        def __init__(self):
            gr.hier_block2.__init__(self, "lab", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
            users, air = risce.transmitter(SMALL, lock_step=True), risce.channel_emulator(SMALL)
            station = risce.receiver(SMALL)
            station.monitor.subscribe(lambda report: good.append(gc.collect(0)), ["estimate"])
            for port in range(3):
                self.connect((users, port), (air, port))
            for antenna in range(2):
                self.connect((air, antenna), (station, antenna))
            self.msg_connect(station, "pattern", users, "pattern")

    top, good = gr.top_block(), []
    top.connect(Lab())
    gc.collect()
    top.start()
    for interrupt in (unlock, restart, unlock):
        interrupt(top)
        good.clear()
        until(lambda: len(good) > 5)
    """
    # It is left running, so it must also survive the interpreter's exit.
    with program(code) as process:
        assert process.wait(100) == 0


def test_a_receiver_leaves_every_blas_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    code = """
    from threadpoolctl import threadpool_info
    SimulatedLink(SMALL, 2).run_to_end(60)
    assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}
    """
    with program(code) as process:
        assert process.wait(100) == 0


class SlowReader(gr.basic_block):
    def __init__(self):
        gr.basic_block.__init__(self, "slow reader", None, None)
        self.may_read, self.count = threading.Event(), 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.read)

    def read(self, message):
        self.may_read.wait(60)
        self.count += 1


@pytest.mark.parametrize("port", ["metrics", "estimate", "reports", "display"])
def test_a_stalled_reader_has_a_bounded_queue_and_its_losses_are_counted(recording, port):
    top, reader = replay(recording, repeat=True), SlowReader()
    top.msg_connect(top.receiver, port, reader, "in")
    with started(top):
        try:
            until(lambda: top.receiver.monitor.status()["counters"].get("unread_messages", 0) > 500)
            assert reader.nmsgs(pmt.intern("in")) <= 1601
        finally:
            reader.may_read.set()


def test_a_reader_that_is_only_slow_loses_no_result(recording):
    top, reader = replay(recording), SlowReader()
    top.msg_connect(top.receiver, "metrics", reader, "in")
    with started(top):
        until(lambda: reader.nmsgs(pmt.intern("in")) > 400)
        time.sleep(0.3)
        held_at = top.receiver.monitor.status()["frames"]
        reader.may_read.set()
        until(lambda: reader.count == 1200)
    assert held_at < 1200


PRINTING = """
top = replay(sys.argv[1], repeat={repeat})
printer = risce.json_printer()
top.msg_connect(top.receiver, "metrics", printer, "metrics")
top.start()
"""


def test_a_stalled_stdout_holds_the_link_and_does_not_hang_a_stop(recording):
    code = """
until(lambda: printer.held_messages() >= 400)
time.sleep(3)
assert printer.held_messages() + printer.nmsgs(pmt.intern("metrics")) < 1000
top.stop()
top.wait()
"""
    with program(PRINTING.format(repeat=True) + code, recording, stdout=subprocess.PIPE) as process:
        assert process.wait(100) == 0


def test_a_pager_gets_every_line(recording):
    with program(PRINTING.format(repeat=False) + "top.wait()", recording, stdout=subprocess.PIPE) as process:
        lines = [process.stdout.readline() for _ in range(950)]
        time.sleep(3)  # The flowgraph ends meanwhile.
        lines += process.stdout.readlines()
    assert process.returncode == 0
    assert [json.loads(line)["frame"] for line in lines] == list(range(1200))


def test_one_flowgraphs_failure_leaves_another_alone():
    broken, scheduler = Graph(), risce.surface_scheduler(SMALL)
    broken.connect(scheduler, blocks.null_sink(scheduler.output_signature().sizeof_stream_item(0)))
    scheduler.to_basic_block()._post(pmt.intern("pattern"), pdu(gaussian(np.random.default_rng(0), 3)))
    broken.run()
    healthy = SimulatedLink(SMALL, 10)
    healthy.run_to_end(timeout=60)
    assert healthy.reporter.totals.good == 10
    with pytest.raises(RisceError, match="surface scheduler failed"):
        risce.raise_failure(broken)
    risce.raise_failure()
