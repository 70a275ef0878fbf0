"""The subscriber, against PUB and PUSH senders that come, go and misbehave."""

import socket
from contextlib import closing, contextmanager, suppress

import psutil
import pytest
import zmq

from risce import RisceError
from risce.network.subscriber import Event, Subscriber

GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
HANDSHAKE = GREETING + b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\3PUB"


def greet(subscriber, until):
    until(lambda: subscriber.receive(0.01) is None and subscriber.problem is None)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
@pytest.mark.parametrize("kind", [zmq.PUSH, zmq.XPUB])
def test_messages_arrive_as_libzmq_sent_them(kind, transport, peer, endpoint, until):
    sender = peer(kind, bind=endpoint if transport == "ipc" else "tcp://127.0.0.1:*")
    messages = [[b""], [b"a" * 255], [b"b" * 256], [b"key", b"", bytes(range(256)) * 4000]]
    with closing(Subscriber(sender.last_endpoint.decode(), 2**20)) as subscriber:
        greet(subscriber, until)
        assert kind == zmq.PUSH or sender.recv() == b"\1"
        for parts in messages:
            sender.send_multipart(parts)
        assert [subscriber.receive(30) for _ in messages] == messages


@pytest.mark.parametrize(("size", "parts"), [(2**24, 1), (2**19, 3), (1, 20_000)])
def test_an_oversized_message_costs_only_itself(size, parts, peer, endpoint, until):
    sender = peer(zmq.PUSH, bind=endpoint)
    with closing(Subscriber(endpoint, 2**20)) as subscriber:
        greet(subscriber, until)
        sender.send_multipart([bytes(size)] * parts, copy=False)
        sender.send(b"next")
        assert [subscriber.receive(30), subscriber.receive(30)] == [Event.OVERSIZED, [b"next"]]


@pytest.mark.parametrize("kind", [zmq.PUSH, zmq.XPUB])
def test_a_huge_part_ends_the_connection_and_the_stream_goes_on(kind, peer, until):
    # XPUB hides a new subscription that arrives before it has dropped the old connection's.
    options = {"xpub_verbose": 1} if kind == zmq.XPUB else {}
    sender = peer(kind, bind="tcp://127.0.0.1:*", **options)
    with closing(Subscriber(sender.last_endpoint.decode(), 2**20)) as subscriber:
        for _ in range(2):
            greet(subscriber, until)
            if kind == zmq.XPUB:
                until(lambda: sender.recv() == b"\1")
            sender.send(b"before")
            sender.send(bytes(2**26), copy=False)
            assert [subscriber.receive(30) for _ in range(3)] == [[b"before"], Event.OVERSIZED, Event.DISCONNECTED]


def test_a_stalled_reader_holds_back_the_sender(peer, endpoint, until):
    sender = peer(zmq.PUSH, bind=endpoint, sndhwm=1)
    with closing(Subscriber(endpoint, 2**20)) as subscriber:
        greet(subscriber, until)
        sent = 0
        while sender.poll(300, zmq.POLLOUT):
            sender.send(bytes(2**20))
            sent += 1
            assert sent < 24
        assert all(subscriber.receive(30) == [bytes(2**20)] for _ in range(sent))


@pytest.mark.parametrize("kinds", [(zmq.PUSH, zmq.PUSH), (zmq.PUSH, zmq.XPUB), (zmq.XPUB, zmq.PUSH)])
def test_a_restart_falls_between_the_two_senders_messages(kinds, peer, endpoint, until):
    with closing(Subscriber(endpoint, 100)) as subscriber:
        assert subscriber.receive(0.01) is None and "start the other end" in subscriber.problem
        with zmq.Context() as context, context.socket(kinds[0]) as first:
            first.bind(endpoint)
            greet(subscriber, until)
            assert kinds[0] == zmq.PUSH or first.recv() == b"\1"
            for _ in range(5):
                first.send(b"first")
        # The second is there, and could be connected to, while the messages of the first lie unread.
        second = peer(kinds[1], bind=endpoint)
        assert not second.poll(300, zmq.POLLOUT if kinds[1] == zmq.PUSH else zmq.POLLIN)
        assert [subscriber.receive(30) for _ in range(6)] == [*[[b"first"]] * 5, Event.DISCONNECTED]
        greet(subscriber, until)
        assert kinds[1] == zmq.PUSH or second.recv() == b"\1"
        second.send(b"second")
        assert subscriber.receive(30) == [b"second"]


def test_a_wildcard_means_this_computer_and_keepalive_is_on(peer, until):
    port = peer(zmq.PUSH, bind="tcp://127.0.0.1:*").last_endpoint.decode().rpartition(":")[2]
    with closing(Subscriber(f"*:{port}", 100)) as subscriber:
        greet(subscriber, until)
        (ours,) = (found for found in psutil.Process().net_connections() if found.raddr == ("127.0.0.1", int(port)))
        with socket.fromfd(ours.fd, socket.AF_INET, socket.SOCK_STREAM) as copy:
            assert copy.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)


def test_waiting_for_a_sender_leaks_nothing(endpoint, monkeypatch):
    monkeypatch.setattr("risce.network.subscriber._RETRY_SECONDS", 0)
    before = psutil.Process().num_fds()
    with closing(Subscriber(endpoint, 100)) as subscriber:
        assert subscriber.receive(1) is None
    assert psutil.Process().num_fds() <= before


def test_a_path_that_is_too_long_is_named(folder):
    with closing(Subscriber(f"ipc://{folder}/{'a' * 200}", 100)) as subscriber:
        assert subscriber.receive(0.01) is None and "cannot connect" in subscriber.problem


def test_heartbeats_are_answered(peer, endpoint, until):
    sender = peer(zmq.PUSH, bind=endpoint, heartbeat_ivl=10, heartbeat_timeout=1000)
    with closing(Subscriber(endpoint, 100)) as subscriber:
        greet(subscriber, until)
        assert subscriber.receive(1.3) is None
        sender.send(b"still here")
        assert subscriber.receive(30) == [b"still here"]


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [(zmq.ROUTER, {}, "not a PUB or PUSH"), (zmq.PUB, {"curve_server": 1, "curve_secretkey": b"a" * 40}, "keys")],
)
def test_another_kind_of_socket_is_named(kind, options, words, peer, endpoint, until):
    peer(kind, bind=endpoint, **options)
    with closing(Subscriber(endpoint, 100)) as subscriber:
        until(lambda: subscriber.receive(0.01) is None and words in subscriber.problem)


def test_a_port_must_be_named():
    with pytest.raises(RisceError, match="port"):
        Subscriber("127.0.0.1:*", 100)


def test_a_topic_needs_a_publisher(peer, endpoint, until):
    peer(zmq.PUSH, bind=endpoint)
    with closing(Subscriber(endpoint, 100, b"pattern")) as subscriber:
        until(lambda: subscriber.receive(0.01) is None and "not a PUB socket" in subscriber.problem)


@contextmanager
def plain_server():
    """A subscriber, and the other end of its connection as a plain TCP socket."""
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(Subscriber(str(server.getsockname()[1]), 100)) as subscriber,
    ):
        subscriber.receive(0)
        with server.accept()[0] as connection:
            yield subscriber, connection


def test_a_sender_that_dies_inside_a_message(until):
    with plain_server() as (subscriber, connection):
        connection.sendall(HANDSHAKE)
        greet(subscriber, until)
        connection.sendall(b"\0\2ok\1\3key\0\x09half")
        connection.shutdown(socket.SHUT_WR)
        assert [subscriber.receive(30), subscriber.receive(30)] == [[b"ok"], Event.DISCONNECTED]


@pytest.mark.parametrize("banner", [b"", b"SSH-2.0-OpenSSH\r\n" * 20, b"HTTP/1.1 400 Bad Request\r\n\r\n", bytes(300)])
def test_another_kind_of_server_gives_no_messages_and_is_left(banner, monkeypatch):
    monkeypatch.setattr("risce.network.subscriber._HANDSHAKE_SECONDS", 0.2)
    with plain_server() as (subscriber, connection):
        connection.sendall(banner)
        assert subscriber.receive(0.4) is None and "check the endpoint" in subscriber.problem
        connection.settimeout(30)
        with suppress(ConnectionResetError):
            while connection.recv(4096):
                pass
