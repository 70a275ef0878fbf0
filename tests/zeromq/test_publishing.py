import threading
from contextlib import closing

import numpy as np
import pytest
import zmq

from risce import Link, RisceError
from risce.network import publisher as publishing
from risce.network.messages import decode_report
from risce.network.publisher import Publisher
from risce.reporting.reports import Report


def test_only_subscribed_topics_are_encoded(peer, endpoint, until, monkeypatch):
    encoded = []
    monkeypatch.setattr(publishing, "encode_report", lambda report: encoded.append(report.topic) or [b"x"])
    with closing(Publisher(Link(), endpoint)) as publisher:
        subscriber = peer(zmq.SUB, connect=endpoint, subscribe=b"p")
        until(lambda: publisher.wants("pattern"))
        for topic in ("estimate", "pattern", "precoder", "status"):
            publisher.publish(Report(topic, {}))
        assert encoded == ["pattern", "precoder"]
        subscriber.close()
        until(lambda: not publisher.wants("pattern"))
    publisher.publish(Report("pattern", {}))


@pytest.mark.parametrize(("side", "tones"), [(32, 1), (8, 15)])
def test_a_stalled_subscriber_holds_few_large_estimates_and_costs_another_none(peer, endpoint, until, side, tones):
    link = Link(antennas=16, users=8, surface={"rows": side, "columns": side}, training={"tones": tones})
    arrays = {"cascade": np.ones((tones, side**2, 16, 8), np.complex64)}
    with closing(Publisher(link, endpoint)) as publisher:
        reader = peer(zmq.SUB, connect=endpoint, subscribe=b"estimate")
        until(lambda: publisher.wants("estimate"))
        stalled = peer(zmq.SUB, connect=endpoint, subscribe=b"", rcvhwm=1)
        until(lambda: publisher.wants("status"))
        for sequence in range(100):
            publisher.publish(Report("estimate", {}, arrays, sequence))
            assert decode_report(reader.recv_multipart()).sequence == sequence
        kept = 0
        while stalled.poll(500):
            kept += bool(stalled.recv_multipart())
        assert 16 <= kept <= 24
        publisher.publish(Report("status", {}))
        assert stalled.recv_multipart()[0] == b"status"


def test_reports_from_several_threads_stay_whole(peer, endpoint, until):
    def send(topic):
        for sequence in range(300):
            publisher.publish(Report(topic, {}, {topic: np.full(3, sequence)}, sequence))

    topics = "estimate", "pattern", "status"
    with closing(Publisher(Link(), endpoint)) as publisher:
        reader = peer(zmq.SUB, connect=endpoint, subscribe=b"")
        until(lambda: publisher.wants("status"))
        threads = [threading.Thread(target=send, args=(topic,)) for topic in topics]
        for thread in threads:
            thread.start()
        reports = [decode_report(reader.recv_multipart()) for _ in range(900)]
    for topic in topics:
        assert [report.arrays[topic][0] for report in reports if report.topic == topic] == list(range(300))


def test_a_link_file_gives_ports_and_paths(folder):
    (path := folder / "link.toml").write_text(
        '[zmq]\nsamples = 5555\npublish = "ipc://out"\ncontrol = "*:5557"\nsecret_key = "a.key_secret"\nallow = "b.key"'
    )
    settings = Link.load(path).replace({"users": 1}).settings.zmq
    assert (settings.samples, settings.control) == ("tcp://127.0.0.1:5555", "tcp://*:5557")
    assert settings.publish == f"ipc://{folder}/out"
    assert (settings.secret_key, settings.allow) == (f"{folder}/a.key_secret", (f"{folder}/b.key",))


@pytest.mark.parametrize(
    ("table", "words"),
    [({"samples": "udp://x"}, "zmq.samples.*not an endpoint"), ({"samples": 1, "publish": "localhost:1"}, "own")],
)
def test_wrong_endpoints_are_refused(table, words):
    with pytest.raises(RisceError, match=words):
        Link(zmq=table)
