"""The ZeroMQ blocks in the real scheduler, beside the stock ones."""

import json
from contextlib import closing

import numpy as np
import pmt
import pytest
import zmq

from gnuradio import blocks, gr, risce, zeromq
from risce import Link, RisceError
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.simulated import SimulatedLink
from risce.network.messages import decode_report
from risce.network.publisher import Publisher
from risce.reporting.reports import Report
from support import aligned_nmse, gaussian

LINK = Link(antennas=3, surface={"rows": 4, "columns": 4})


def receiving(endpoint):
    graph, source = Flowgraph("receiving", LINK), risce.zmq_source(LINK, endpoint)
    sinks = [blocks.vector_sink_c() for _ in range(3)]
    for antenna, sink in enumerate(sinks):
        graph.connect((source, antenna), sink)
    return graph, source, sinks


def tags_of(sink):
    return [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]


@pytest.mark.parametrize("pass_tags", [False, True])
@pytest.mark.parametrize("kind", ["pub", "pub with a key", "push"])
def test_samples_from_the_stock_sinks(kind, pass_tags, endpoint, until):
    samples = gaussian(np.random.default_rng(0), 3, 20_000).astype(np.complex64)
    stamp = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))
    tags = [
        gr.python_to_tag({"offset": 9000, "key": pmt.intern(key), "value": value, "srcid": pmt.intern("usrp")})
        for key, value in {"rx_time": stamp, "rx_freq": pmt.to_pmt({"hz": [1.0, 2j]})}.items()
    ]
    options = {"key": "antennas"} if "key" in kind else {}
    sink = (zeromq.push_sink if kind == "push" else zeromq.pub_sink)(8, 3, endpoint, 100, pass_tags, -1, **options)
    sender, vectors = Flowgraph("sending", LINK), blocks.streams_to_vector(8, 3)
    for antenna in range(3):
        sender.connect(blocks.vector_source_c(samples[antenna], True, 1, tags), (vectors, antenna))
    sender.connect(vectors, blocks.throttle(24, 400e3), sink)
    graph, source, sinks = receiving(endpoint)
    with graph.running(), sender.running():
        until(lambda: sinks[2].nitems_read(0) > 40_000)
    received = np.array([sink.data()[:40_000] for sink in sinks], np.complex64)
    # A subscriber misses what was sent before it joined.
    (start,) = np.flatnonzero(samples[0] == received[0, 0])
    assert start == 0 or kind != "push"
    assert np.array_equal(received, np.tile(np.roll(samples, -start, axis=1), 2))
    expected = [((9000 - start) % 20_000 + turn, "rx_time", (7, 0.25)) for turn in (0, 20_000) if pass_tags]
    assert [tag for tag in tags_of(sinks[0]) if tag[0] < 40_000] == expected
    assert not any(source.status()["counters"].values())


def test_breaks_are_tagged_where_they_are(peer, endpoint, until, caplog):
    def tagged(offset, count):
        return b"\xf0\x5f\x01" + offset.to_bytes(8, "little") + bytes(8 + 24 * count)

    sender = peer(zmq.PUSH, bind=endpoint)
    graph, source, sinks = receiving(endpoint)
    with graph.running():
        for message in (tagged(0, 300_000), *[b"garbage"] * 8):
            sender.send(message)
        until(lambda: "vectors of 3 complex samples" in caplog.text)
        assert source.status()["advice"] in caplog.text
        sender.send(tagged(300_123, 10))
        sender.send(tagged(0, 10))
        until(lambda: sinks[0].nitems_read(0) == 300_020)
        assert "advice" not in source.status()
    assert tags_of(sinks[0]) == [(300_000, "risce_gap", 123), (300_010, "risce_gap", 0)]


def test_the_publisher_block_and_a_stock_block_carry_the_same_estimates(peer, folder):
    graph, ours, theirs = SimulatedLink(LINK, real_time=True), f"ipc://{folder}/ours", f"ipc://{folder}/theirs"
    graph.msg_connect(graph.receiver, "reports", risce.zmq_publisher(LINK, ours), "reports")
    graph.msg_connect(graph.receiver, "estimate", stock := zeromq.pub_msg_sink(theirs), "in")
    reports, pdus = (peer(zmq.SUB, connect=endpoint, subscribe=b"") for endpoint in (ours, theirs))
    with graph.running():
        latest, frame = {}, pmt.to_python(pmt.car(pmt.deserialize_str(pdus.recv())))["frame"]
        while len(latest) < 6 or latest["estimate"].fields["frame"] <= frame:
            report = decode_report(reports.recv_multipart())
            latest[report.topic] = report
        while frame < latest["estimate"].fields["frame"]:
            pdu = pmt.deserialize_str(pdus.recv())
            frame = pmt.to_python(pmt.car(pdu))["frame"]
    del stock
    cascade = latest["estimate"].arrays["cascade"]
    assert pmt.is_pdu(pdu) and np.array_equal(pmt.c32vector_elements(pmt.cdr(pdu)), cascade.ravel())
    assert aligned_nmse(cascade, graph.air._propagator.model.channels.cascade) < 0.01


def test_a_busy_or_missing_endpoint_is_refused_at_once(peer):
    with pytest.raises(RisceError, match="cannot listen"):
        risce.zmq_publisher(LINK, peer(zmq.PUB, bind="tcp://127.0.0.1:*").last_endpoint.decode())
    with pytest.raises(RisceError, match=r"zmq\.samples"):
        risce.zmq_source(LINK)


def test_short_training_does_not_outlive_its_receiver(endpoint, until):
    def seen():
        pdus = [store.get_message(index) for index in range(store.num_messages())]
        return [(meta["pattern"], meta["short"]) for meta in (pmt.to_python(pmt.car(pdu)) for pdu in pdus)]

    def pattern(number, side=4):
        fields = {"frame": 0, "pattern": number, "answers": 0, "short": True}
        fields["powers"] = [1.0] + [0.0] * (LINK.users - 1)
        return Report("pattern", fields, {"coefficients": np.full((side, side), 1j)})

    link = LINK.replace({"training.tracking_patterns": 4})
    graph, source, store = Flowgraph("patterns", link), risce.zmq_pattern_source(link, endpoint), blocks.message_debug()
    graph.msg_connect(source, "pattern", store, "store")
    with graph.running():
        with closing(Publisher(link, endpoint)) as publisher:
            until(lambda: publisher.wants("pattern"))
            publisher.send([b"pattern", json.dumps({"version": 1}).encode()])
            for report in (pattern(2**70), pattern(1, side=3), pattern(1, side=100)):
                publisher.publish(report)
            until(lambda: source.status()["counters"]["skipped_messages"] == 4)
            assert "16 elements" in source.status()["advice"]
            publisher.publish(pattern(41))
            until(lambda: len(seen()) == 2)
            publisher.publish(pattern(42))
        until(lambda: len(seen()) == 4)
    assert seen() == [(41, True), (41, False), (42, True), (0, False)]
    assert pmt.c32vector_elements(pmt.cdr(store.get_message(0))) == [1j] * 16
    assert pmt.to_python(pmt.car(store.get_message(0)))["powers"].tolist() == [1] + [0] * (LINK.users - 1)
