"""ZeroMQ endpoints, and the rule for who may reach them.

Endpoints default to loopback. A socket that takes commands leaves loopback only with CURVE keys, or with a flag
that accepts the risk.
"""

import errno
import ipaddress
import re
import socket
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from risce._errors import RisceError
from risce._files import check_writable, read_text

_TCP = re.compile(r"(?:tcp://)?(?:(?P<host>\[[0-9a-f:.]+\]|[\w.-]*|\*|::1?):)?(?P<port>\d{1,5}|\*)", re.I | re.ASCII)
_LOOPBACK_NAMES = ("", "localhost", "lo", "lo0")
_IPC = "ipc://"
_HIGHEST_PORT = 65535
_KEY_BYTES = 32
# A certificate takes under 1 KB, so anything this long is another file.
_MAX_KEY_FILE_BYTES = 2**20
# The limit on a message's size also holds for CURVE's handshake.
_HANDSHAKE_BYTES = 1024
_BIND_REMEDIES = {
    errno.EADDRINUSE: "stop the program that listens there, or choose another endpoint",
    errno.EACCES: "choose a port above 1023, or a folder that you may write to",
}


@dataclass(frozen=True)
class Access:
    """Who may use a listening socket. The default is anyone on this computer."""

    secret_key: str | Path | None = None
    """The file with the listener's own key pair."""
    allowed_keys: tuple[str | Path, ...] = ()
    """The files with the clients' public keys."""
    insecure: bool = False
    """Leave loopback without keys."""


def parse_endpoint(text: str) -> str:
    """Spell out PORT, HOST:PORT, tcp://HOST:PORT or ipc://PATH for ZeroMQ. No name is looked up."""
    text = text.strip()
    path = text[len(_IPC) :]
    if text.lower().startswith(_IPC) and path and "\0" not in text:
        return _IPC + path
    match = _TCP.fullmatch(text)
    if not match or (match["port"] != "*" and int(match["port"]) > _HIGHEST_PORT):
        raise RisceError(f"{text!r} is not an endpoint; write it like tcp://127.0.0.1:5555 or ipc:///tmp/name")
    host = match["host"] or ""
    if host.lower() in _LOOPBACK_NAMES:
        host = "127.0.0.1"
    elif host.startswith(":"):
        host = f"[{host}]"
    return f"tcp://{host}:{match['port']}"


def is_loopback(endpoint: str) -> bool:
    """Whether only this computer can reach `endpoint`. Wildcards and names could lead anywhere, so they are not."""
    transport, _, address = parse_endpoint(endpoint).partition("://")
    if transport == "ipc":
        return True
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def check_access(endpoint: str, access: Access) -> None:
    """Refuse to take commands from the network unless `access` says from whom."""
    if bool(access.secret_key) != bool(access.allowed_keys):
        raise RisceError("CURVE needs both --secret-key (this end's) and --allow (each client's public key)")
    if not (is_loopback(endpoint) or access.secret_key or access.insecure):
        raise RisceError(
            f"{endpoint} is not loopback, so anyone on the network could send it commands; make keys with "
            "`gr-risce keys NAME` and give --secret-key and --allow, or accept the risk with --insecure"
        )


@contextmanager
def listening(kind: int, endpoint: str, access: Access, max_bytes: int) -> Iterator[zmq.Socket]:
    """Yield a bound socket; its `last_endpoint` has the port that `*` chose.

    A peer that sends a part longer than `max_bytes` is disconnected before the part is stored.
    """
    endpoint = parse_endpoint(endpoint)
    check_access(endpoint, access)
    with ExitStack() as stack:
        # A context has one list of allowed keys, so each listener needs its own.
        context = zmq.Context()
        stack.callback(context.term)
        listener = stack.enter_context(_socket(context, kind, endpoint, max_bytes))
        if access.secret_key:
            _require_keys(stack, listener, access.secret_key, access.allowed_keys)
        path = Path(endpoint.removeprefix(_IPC)) if endpoint.startswith(_IPC) else None
        if path:
            _check_vacant(path)
        try:
            listener.bind(endpoint)
        except zmq.ZMQError as error:
            otherwise = "give a short path in an existing folder" if path else "give an address of this computer"
            remedy = _BIND_REMEDIES.get(error.errno or 0, otherwise)
            raise RisceError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno)}; {remedy}") from None
        try:
            yield listener
        finally:
            # Before the keys stop being checked.
            listener.close()
            if path and path.is_socket():
                path.unlink(missing_ok=True)


def connect(
    kind: int,
    endpoint: str,
    max_bytes: int,
    server_key: str | Path | None = None,
    secret_key: str | Path | None = None,
) -> zmq.Socket:
    """A socket that keeps trying to reach `endpoint`, and queues nothing until it has. The caller closes it."""
    endpoint = parse_endpoint(endpoint)
    if bool(server_key) != bool(secret_key):
        raise RisceError("CURVE needs both the server key (the other end's public key) and this end's secret key")
    server = _read_key(server_key, "public") if server_key else None
    secret = _read_key(secret_key, "secret") if secret_key else None
    client = _socket(zmq.Context.instance(), kind, endpoint, max_bytes)
    try:
        client.immediate = True
        if server and secret:
            client.curve_serverkey = server
            client.curve_secretkey = secret
            client.curve_publickey = zmq.curve_public(secret)
        client.connect(endpoint)
    except zmq.ZMQError as error:
        client.close()
        raise RisceError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno)}; name one host and port") from None
    return client


def write_keys(name: Path, force: bool) -> tuple[Path, Path]:
    """Write a new pair as ZeroMQ certificates: NAME.key to hand out, and NAME.key_secret for its owner alone."""
    from zmq.auth import create_certificates

    _check_curve()
    public_path = Path(f"{name}.key")
    secret_path = Path(f"{name}.key_secret")
    check_writable(public_path, force)
    check_writable(secret_path, force)
    # pyzmq leaves the secret readable by all, so it works in a folder that only the owner can enter.
    with tempfile.TemporaryDirectory(prefix=".keys-", dir=secret_path.parent) as private:
        public, secret = map(Path, create_certificates(private, "new"))
        secret.chmod(0o600)
        secret.replace(secret_path)
        public.replace(public_path)
    return public_path, secret_path


def _socket(context: zmq.Context, kind: int, endpoint: str, max_bytes: int) -> zmq.Socket:
    made = context.socket(kind)
    made.linger = 0
    made.ipv6 = endpoint.startswith("tcp://[")
    made.maxmsgsize = max(max_bytes, _HANDSHAKE_BYTES)
    return made


def _check_vacant(path: Path) -> None:
    """ZeroMQ deletes whatever has the name of an ipc endpoint, be it a file or another listener."""
    if not path.exists():
        return
    if not path.is_socket():
        raise RisceError(f"cannot listen on ipc://{path}: a file has that name; choose another")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        if probe.connect_ex(str(path)) != errno.ECONNREFUSED:
            raise RisceError(f"cannot listen on ipc://{path}: it is in use; {_BIND_REMEDIES[errno.EADDRINUSE]}")


@dataclass(frozen=True)
class _AllowedKeys:
    """Tells the authenticator whom to let in. Its own list would be every key in a folder, not the files named."""

    keys: frozenset[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys


def _require_keys(
    stack: ExitStack, listener: zmq.Socket, secret_key: str | Path, allowed_keys: tuple[str | Path, ...]
) -> None:
    from zmq.auth.thread import ThreadAuthenticator

    secret = _read_key(secret_key, "secret")
    allowed = _AllowedKeys(frozenset(_read_key(path, "public") for path in allowed_keys))
    authenticator = ThreadAuthenticator(listener.context)
    authenticator.start()
    stack.callback(authenticator.stop)
    authenticator.configure_curve_callback("*", allowed)
    listener.curve_secretkey = secret
    listener.curve_server = True


def _read_key(path: str | Path, which: str) -> bytes:
    """The "public" or the "secret" key of a certificate."""
    _check_curve()
    try:
        public, secret = _load_certificate(Path(path))
        key = secret if which == "secret" else public
        if key and len(z85.decode(key)) == _KEY_BYTES:
            return key
    except (ValueError, LookupError, struct.error):  # How pyzmq fails on a damaged line or key.
        pass
    suffix = ".key_secret" if which == "secret" else ".key"
    raise RisceError(f"{path} holds no {which} key; give a {suffix} file made by `gr-risce keys NAME`")


def _load_certificate(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate

    plain = read_text(path, _MAX_KEY_FILE_BYTES).encode()
    if plain == path.read_bytes():
        return load_certificate(path)
    # pyzmq takes only a path, and finds no key in UTF-16. The copy has mode 0600.
    with tempfile.NamedTemporaryFile() as copy:
        copy.write(plain)
        copy.flush()
        return load_certificate(copy.name)


def _check_curve() -> None:
    if not zmq.has("curve"):
        raise RisceError("this ZeroMQ was built without CURVE; install pyzmq with pip, or use an SSH tunnel")
