"""Each ready-made flowgraph starts and stops a hundred times, with no hang, crash or leak."""

import tempfile
from pathlib import Path

import pytest

from flowgraph_tools import assert_nothing_leaked, threads_and_buffers
from gnuradio import risce
from risce import Link
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.remote import RemoteRadio, RemoteReceiver
from risce.flowgraphs.simulated import SimulatedLink
from risce.flowgraphs.sockets import add_sockets
from risce.radios import usrp_setup
from signals import received
from testbed import gpio_link, radio_link

SMALL = Link(antennas=2, surface={"rows": 2, "columns": 2})


def split(folder):
    return SMALL.replace({f"zmq.{name}": f"ipc://{folder}/{name}" for name in ("samples", "publish", "control")})


def remote_receiver(folder):
    flowgraph = RemoteReceiver(split(folder))
    add_sockets(flowgraph)
    return flowgraph


def replay(folder):
    if not (path := folder / "capture.cf32").exists():
        received(SMALL).samples.T.tofile(path)
    flowgraph = Flowgraph("replay", SMALL)
    source = risce.capture_source(SMALL, path)
    flowgraph.add_receiver(risce.receiver(SMALL), [(source, antenna) for antenna in range(SMALL.antennas)])
    return flowgraph


BUILDERS = {
    "simulated": lambda folder: SimulatedLink(SMALL, 2),
    "replay": replay,
    "remote receiver": remote_receiver,
    "remote radio": lambda folder: RemoteRadio(split(folder)),
    "gpio": lambda folder: RadioLink(gpio_link(), 1),
    "stepped": lambda folder: RadioLink(radio_link("simulated"), 1),
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_a_hundred_starts_and_stops(kind, monkeypatch):
    monkeypatch.setattr(usrp_setup, "_TUNE_SECONDS", 0.001)

    def once(to_the_end):
        flowgraph = BUILDERS[kind](Path(folder))
        if to_the_end and not kind.startswith("remote"):
            flowgraph.run_to_end(timeout=30)
            assert flowgraph.reporter.totals.good
        else:
            with flowgraph.running():
                flowgraph.poll()

    # Short, since an ipc endpoint's path may have only about a hundred characters.
    with tempfile.TemporaryDirectory() as folder:
        once(to_the_end=True)
        before = threads_and_buffers()
        for number in range(100):
            once(to_the_end=number % 10 == 0)
            if number % 25 == 24:
                assert_nothing_leaked(before)
