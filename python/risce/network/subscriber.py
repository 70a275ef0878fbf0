"""The receiving end of a ZeroMQ PUB or PUSH socket, in bounded memory.

libzmq stores all parts of a message, however many, before it hands over the first. It also hangs up for good on
a part that is too long, and does not say where in the stream a sender restarted. So this reads the wire format
itself (ZMTP 3.0 without encryption, https://rfc.zeromq.org/spec/23), which also tells PUB from PUSH.
"""

import errno
import io
import os
import select
import socket
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from enum import Enum, auto
from itertools import count
from typing import Any

from risce._errors import RisceError
from risce._sockets import parse_endpoint

_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
_MORE = 1
_LONG = 2
_COMMAND = 4
_COUNTERPARTS = {b"PUB": b"SUB", b"XPUB": b"SUB", b"PUSH": b"PULL"}
_MAX_PARTS = 16
_MAX_COMMAND_BYTES = 2**16
_CHUNK_BYTES = 2**18
_RETRY_SECONDS = 0.1
_HANDSHAKE_SECONDS = 5.0
# A computer that loses power never says goodbye.
_KEEPALIVE = {"TCP_KEEPIDLE": 3, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 5}


class Event(Enum):
    OVERSIZED = auto()
    TRUNCATED = auto()
    """The connection ended inside a message."""
    DISCONNECTED = auto()


Received = list[bytearray] | Event | None


class Inlet:
    """Keeps connecting to `endpoint`. A message may hold `max_bytes` in all; `topic` is the subscription."""

    def __init__(self, endpoint: str, max_bytes: int, topic: bytes = b"") -> None:
        self.endpoint = parse_endpoint(endpoint)
        self._max_bytes = max_bytes
        self._topic = topic
        if self.endpoint.startswith("tcp://") and self.endpoint.endswith((":*", ":0")):
            raise RisceError(f"cannot connect to {self.endpoint}; name the sender's port")
        self.problem: str | None = self._absent("not yet connected")
        """Why there is no connection, while there is none."""
        self._steps = self._run()
        self._deadline = 0.0

    def receive(self, timeout: float) -> Received:
        """The next message's parts, or what happened instead; None if `timeout` seconds pass first."""
        self._deadline = time.monotonic() + timeout
        return next(self._steps)

    def close(self) -> None:
        """Hang up. The next `receive` connects again."""
        self._steps.close()
        self._steps, self.problem = self._run(), self._absent("not yet connected")

    def _absent(self, reason: str) -> str:
        return f"nothing at {self.endpoint} ({reason}); start the other end, or check the endpoint"

    def _run(self) -> Generator[Received, None, None]:
        for attempt in count():
            self._in_message = False
            self._give_up_at = time.monotonic() + _HANDSHAKE_SECONDS
            was_connected = False
            try:
                with ExitStack() as stack:
                    yield from self._connect(stack, attempt)
                    yield from self._shake_hands()
                    self.problem = None
                    self._give_up_at = float("inf")
                    was_connected = True
                    while True:
                        yield (yield from self._message())
            except RisceError as error:
                self.problem = f"{self.endpoint} {error}"
            except (OSError, UnicodeError) as error:
                self.problem = self._absent(str(getattr(error, "strerror", None) or error).lower())
            if self._in_message:
                yield Event.TRUNCATED
            if was_connected:
                yield Event.DISCONNECTED
            retry_at = time.monotonic() + _RETRY_SECONDS
            while (now := time.monotonic()) < retry_at:
                time.sleep(max(min(retry_at, self._deadline) - now, 0))
                if self._deadline <= retry_at:
                    yield None

    def _connect(self, stack: ExitStack, attempt: int) -> Iterator[None]:
        transport, _, place = self.endpoint.partition("://")
        address: Any
        if transport == "ipc":
            family = socket.AF_UNIX
            address = "\0" + place[1:] if place.startswith("@") else place
        else:
            host, _, port = place.rpartition(":")
            # A link file may name where the other end listens: on every address, this computer's among them.
            host = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            family, *_, address = found[attempt % len(found)]
        self._socket = peer = stack.enter_context(socket.socket(family))
        peer.setblocking(False)
        if transport == "tcp":
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name in filter(lambda name: hasattr(socket, name), _KEEPALIVE):
                peer.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _KEEPALIVE[name])
        if (code := peer.connect_ex(address)) == errno.EINPROGRESS:
            yield from self._wait(select.POLLOUT)
            code = peer.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if code:
            raise OSError(code, os.strerror(code))
        self._stream = stack.enter_context(io.BufferedReader(socket.SocketIO(peer, "rb"), _CHUNK_BYTES))

    def _shake_hands(self) -> Iterator[None]:
        # In two steps, since a peer with keys hangs up as soon as it sees that this end has none.
        self._socket.sendall(_GREETING[:11])
        signature = yield from self._read(11)
        if signature[0] != 0xFF or signature[10] < 3:
            raise RisceError("is not a socket of ZeroMQ 4 or later; check the endpoint")
        if (yield from self._read(53))[1:] != _GREETING[12:]:
            raise RisceError("asks for keys, which only the control socket has; check the endpoint")
        self._socket.sendall(_GREETING[11:])
        ready = yield from self._command((yield from self._part_header())[1])
        rest = bytes(ready).upper().partition(b"\x0bSOCKET-TYPE\0\0\0")[2]
        kind = _COUNTERPARTS.get(rest[1 : 1 + rest[0]] if rest else b"")
        if kind is None or (self._topic and kind != b"SUB"):
            raise RisceError(f"is not a PUB{'' if self._topic else ' or PUSH'} socket; check the endpoint")
        self._send(_COMMAND, b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4, "big") + kind)
        if kind == b"SUB":
            self._send(0, b"\x01" + self._topic)

    def _message(self) -> Generator[None, None, Received]:
        parts: list[bytearray] = []
        room = self._max_bytes
        flags = _MORE
        while flags & _MORE:
            flags, size = yield from self._part_header()
            if flags & _COMMAND:
                if (command := (yield from self._command(size))).startswith(b"\x04PING"):
                    self._send(_COMMAND, b"\x04PONG" + command[7:23])
                flags = _MORE
            else:
                self._in_message = True
                room = room - size if len(parts) < _MAX_PARTS else -1
                if room >= 0:
                    parts.append((yield from self._read(size)))
                else:
                    yield from self._skip(size)
            if (room < 0 or not self._in_message) and time.monotonic() > self._deadline:
                yield None
        self._in_message = False
        return parts if room >= 0 else Event.OVERSIZED

    def _part_header(self) -> Generator[None, None, tuple[int, int]]:
        header = yield from self._read(2)
        if header[0] & _LONG:
            header += yield from self._read(7)
        if header[0] > _MORE | _LONG | _COMMAND:
            raise RisceError("broke ZeroMQ's framing; check the sender")
        return header[0], int.from_bytes(header[1:], "big")

    def _command(self, size: int) -> Generator[None, None, bytearray]:
        if size > _MAX_COMMAND_BYTES:
            raise RisceError("broke ZeroMQ's framing; check the sender")
        return (yield from self._read(size))

    def _skip(self, size: int) -> Iterator[None]:
        while size:
            size -= len((yield from self._read(min(size, _CHUNK_BYTES))))
            if time.monotonic() > self._deadline:
                yield None

    def _read(self, size: int) -> Generator[None, None, bytearray]:
        data = bytearray(size)
        filled = 0
        while filled < size:
            got: int | None = self._stream.readinto(memoryview(data)[filled:])
            if got == 0:
                raise ConnectionError("it hung up")
            if got is None:
                yield from self._wait(select.POLLIN)
            filled += got or 0
        return data

    def _wait(self, event: int) -> Iterator[None]:
        poller = select.poll()
        poller.register(self._socket, event)
        while not poller.poll(1000 * max(self._deadline - time.monotonic(), 0)):
            if time.monotonic() > self._give_up_at:
                raise TimeoutError("no answer")
            yield None

    def _send(self, flags: int, body: bytes) -> None:
        self._socket.sendall(bytes([flags, len(body)]) + body)
