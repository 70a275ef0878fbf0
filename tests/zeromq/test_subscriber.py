"""The reader of PUB and PUSH sockets, against libzmq."""

import socket
import time
import tracemalloc
from contextlib import closing

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from risce import RisceError
from risce.network.subscriber import Event, Inlet

HANDSHAKE = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(
    64, b"\0"
) + b"\x04\x1a\x05READY\x0bSocket-Type\0\0\0\4PUSH"


def greet(inlet, until):
    until(lambda: inlet.receive(0.01) is None and inlet.problem is None)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
@pytest.mark.parametrize("kind", [zmq.PUSH, zmq.XPUB])
def test_messages_arrive_as_libzmq_sent_them(kind, transport, peer, endpoint, until):
    sender = peer(kind, bind=endpoint if transport == "ipc" else "tcp://127.0.0.1:*")
    messages = [[b""], [b"a" * 255], [b"b" * 256], [b"key", b"", bytes(range(256)) * 4000]]
    with closing(Inlet(sender.last_endpoint.decode(), 2**20)) as inlet:
        greet(inlet, until)
        assert kind == zmq.PUSH or sender.recv() == b"\1"
        for parts in messages:
            sender.send_multipart(parts)
        assert [inlet.receive(30) for _ in messages] == messages


@pytest.mark.parametrize(("size", "parts"), [(2**26, 1), (2**19, 200), (1, 20_000)])
def test_an_oversized_message_is_skipped_without_being_stored(size, parts, peer, endpoint, until):
    sender, message = peer(zmq.PUSH, bind=endpoint), [bytes(size)] * parts
    with closing(Inlet(endpoint, 2**20)) as inlet:
        greet(inlet, until)
        sender.send_multipart(message, copy=False)
        sender.send(b"next")
        tracemalloc.start()
        received = [inlet.receive(30), inlet.receive(30)]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert received == [Event.OVERSIZED, [b"next"]]
    assert peak < 2**21


def test_a_restart_falls_between_the_two_senders_messages(peer, endpoint, until):
    with closing(Inlet(endpoint, 100)) as inlet:
        assert inlet.receive(0.01) is None and "start the other end" in inlet.problem
        for word in (b"first", b"second"):
            with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
                sender.bind(endpoint)
                greet(inlet, until)
                sender.send(word)
            assert [inlet.receive(30), inlet.receive(30)] == [[word], Event.DISCONNECTED]


def test_heartbeats_are_answered(peer, endpoint, until):
    sender = peer(zmq.PUSH, bind=endpoint, heartbeat_ivl=10, heartbeat_timeout=1000)
    with closing(Inlet(endpoint, 100)) as inlet:
        greet(inlet, until)
        assert inlet.receive(1.3) is None
        sender.send(b"still here")
        assert inlet.receive(30) == [b"still here"]


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [(zmq.ROUTER, {}, "not a PUB or PUSH"), (zmq.PUB, {"curve_server": 1, "curve_secretkey": b"a" * 40}, "keys")],
)
def test_another_kind_of_socket_is_named(kind, options, words, peer, endpoint, until):
    peer(kind, bind=endpoint, **options)
    with closing(Inlet(endpoint, 100)) as inlet:
        until(lambda: inlet.receive(0.01) is None and words in inlet.problem)


def test_a_port_must_be_named():
    with pytest.raises(RisceError, match="port"):
        Inlet("127.0.0.1:*", 100)


def after_bytes(data):
    """What an inlet makes of a peer that sends `data` and then nothing more."""
    with socket.create_server(("127.0.0.1", 0)) as server, closing(Inlet(str(server.getsockname()[1]), 100)) as inlet:
        inlet.receive(0)
        with server.accept()[0] as connection:
            connection.sendall(data)
            connection.shutdown(socket.SHUT_WR)
            received, deadline = [], time.monotonic() + 30
            while inlet.problem is None or "not yet" in inlet.problem:
                assert time.monotonic() < deadline
                received.append(inlet.receive(0.002))
            return list(filter(None, [*received, inlet.receive(0)]))


def test_a_sender_that_dies_inside_a_message():
    assert after_bytes(HANDSHAKE + b"\0\2ok\0\x09half") == [[b"ok"], Event.TRUNCATED, Event.DISCONNECTED]


@given(st.integers(0, len(HANDSHAKE)) | st.just(len(HANDSHAKE)), st.lists(st.sampled_from(range(9)), max_size=60))
def test_any_bytes_give_messages_or_a_hang_up(kept, rest):
    received = after_bytes(HANDSHAKE[:kept] + bytes(rest))
    assert all(isinstance(item, Event) or sum(map(len, item)) <= 100 for item in received)
    assert kept < len(HANDSHAKE) or received[-1] is Event.DISCONNECTED
