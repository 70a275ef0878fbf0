import socket

import pytest
import zmq
import zmq.auth

from risce import RisceError
from risce._sockets import Access, check_access, connect, is_loopback, listening, parse_endpoint, write_keys

ANY_PORT = "tcp://127.0.0.1:*"
EXPOSED = [
    f"tcp://{host}:5570"
    for host in ("*", "0.0.0.0", "[::]", "::", "eth0", "192.0.2.1", "127.0.0.1.example", "localhost.example", "0")
]


@pytest.fixture
def no_network(monkeypatch):
    """Even a broken guard then reaches nothing."""

    def forbid(*arguments):
        pytest.fail(f"reached for the network: {arguments}")

    for owner, name in [(zmq.Socket, "bind"), (zmq.Socket, "connect"), (socket, "getaddrinfo")]:
        monkeypatch.setattr(owner, name, forbid)


@pytest.mark.parametrize(
    ("given", "endpoint"),
    [
        ("5570", "tcp://127.0.0.1:5570"),
        (":5570", "tcp://127.0.0.1:5570"),
        (" TCP://LocalHost:* ", "tcp://127.0.0.1:*"),
        ("tcp://lo:1", "tcp://127.0.0.1:1"),
        ("127.8.0.1:1", "tcp://127.8.0.1:1"),
        ("tcp://::1:1", "tcp://[::1]:1"),
        ("tcp://[::1]:1", "tcp://[::1]:1"),
        ("IPC:///tmp/Name", "ipc:///tmp/Name"),
    ],
)
def test_loopback_in_every_spelling(no_network, given, endpoint):
    assert parse_endpoint(given) == endpoint
    assert is_loopback(given)


@pytest.mark.parametrize("text", ["", "tcp://host", "host:70000", "udp://127.0.0.1:1", "ipc://", "127.0.0.1:1;eth0:2"])
def test_what_is_not_an_endpoint(text):
    with pytest.raises(RisceError, match="not an endpoint"):
        parse_endpoint(text)


@pytest.mark.parametrize("endpoint", EXPOSED)
def test_leaving_loopback_needs_both_keys_or_the_flag(no_network, endpoint):
    for access in (Access(), Access("a.key_secret"), Access(None, ("b.key",)), Access("a.key_secret", insecure=True)):
        with pytest.raises(RisceError, match="--secret-key"), listening(zmq.ROUTER, endpoint, access, 100):
            pass
    check_access(endpoint, Access("a.key_secret", ("b.key",)))
    check_access(endpoint, Access(insecure=True))


def test_curve_lets_in_only_the_allowed_key(tmp_path):
    server, friend, stranger = (write_keys(tmp_path / name, False) for name in "abc")
    with listening(zmq.PULL, ANY_PORT, Access(server[1], (friend[0],)), 100) as listener:
        endpoint = listener.last_endpoint.decode()
        for keys in [(), (server[0], stranger[1]), (stranger[0], friend[1])]:
            with connect(zmq.PUSH, endpoint, 100, *keys) as client:
                if client.poll(150, zmq.POLLOUT):
                    client.send(b"stranger", zmq.NOBLOCK)
                assert not listener.poll(50)
        with connect(zmq.PUSH, endpoint, 100, server[0], friend[1]) as client:
            assert client.poll(5000, zmq.POLLOUT)
            client.send(b"friend")
            assert listener.poll(5000)
            assert listener.recv() == b"friend"


def test_keys_are_private_standard_and_never_overwritten(tmp_path):
    public, secret = write_keys(tmp_path / "lab.pi", False)
    assert secret.stat().st_mode & 0o077 == 0
    assert set(tmp_path.iterdir()) == {public, secret}
    pair = zmq.auth.load_certificate(secret)
    assert zmq.auth.load_certificate(public) == (zmq.curve_public(pair[1]), None)
    public.unlink()
    with pytest.raises(RisceError, match="--force"):
        write_keys(tmp_path / "lab.pi", False)
    assert zmq.auth.load_certificate(secret) == pair


def test_wrong_key_files_are_named(no_network, tmp_path):
    public, secret = zmq.auth.create_certificates(tmp_path, "made-by-pyzmq")
    with pytest.raises(RisceError, match="holds no secret key"):
        connect(zmq.DEALER, "5570", 100, secret, public)
    (tmp_path / "damaged").write_text(f'public-key = "{"#" * 40}"')
    with pytest.raises(RisceError, match="damaged holds no public key"):
        connect(zmq.DEALER, "5570", 100, tmp_path / "damaged", secret)
    with pytest.raises(RisceError, match="needs both"):
        connect(zmq.DEALER, "5570", 100, public)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_released_key_files_load_however_they_are_saved(tmp_path, encoding, newline):
    public, secret = zmq.curve_keypair()
    certificate = f'metadata\n    version = "1"\ncurve\n    public-key = "{public.decode()}"\n'
    texts = {
        tmp_path / "a.key": f"# Public: copy this file to the other end.\n{certificate}",
        tmp_path / "a.key_secret": f'# Secret: keep this file.\n{certificate}    secret-key = "{secret.decode()}"\n',
    }
    for path, text in texts.items():
        path.write_text(text, encoding, newline=newline)
    public_path, secret_path = texts
    with (
        listening(zmq.PULL, ANY_PORT, Access(secret_path, (public_path,)), 100) as listener,
        connect(zmq.PUSH, listener.last_endpoint.decode(), 100, public_path, secret_path) as client,
    ):
        assert client.poll(5000, zmq.POLLOUT)
        client.send(b"known")
        assert listener.poll(5000)


@pytest.mark.parametrize("rest", ["", " =", ' = "abc"', f' = "{"a" * 35}"', f' = "{"~" * 40}"', f' = "{"é" * 20}"'])
def test_a_damaged_key_is_named(no_network, tmp_path, rest):
    _, secret = write_keys(tmp_path / "good", False)
    (tmp_path / "damaged").write_text(f"curve\n    public-key{rest}\n", "utf-8")
    with pytest.raises(RisceError, match="damaged holds no public key"):
        connect(zmq.DEALER, "5570", 100, tmp_path / "damaged", secret)


def test_a_taken_endpoint_is_left_alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipc")
    (folder / "notes").write_text("mine")
    with (
        listening(zmq.PULL, ANY_PORT, Access(), 100) as first,
        listening(zmq.PULL, f"ipc://{folder}/s", Access(), 100),
    ):
        for endpoint, message in [
            (first.last_endpoint.decode(), "in use"),
            (f"ipc://{folder}/s", "in use"),
            (f"ipc://{folder}/notes", "a file has that name"),
            (f"ipc://{folder}/none/s", "existing folder"),
        ]:
            with pytest.raises(RisceError, match=message), listening(zmq.PULL, endpoint, Access(), 100):
                pass
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]
