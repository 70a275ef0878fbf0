"""The receiving end of a ZeroMQ PUB or PUSH socket, which says where each connection ends.

When libzmq connects again by itself, it queues the new sender's messages behind the old one's with no mark between
them. So each connection has a socket of its own, which is read to its end before the next is made.
"""

import math
import time
from contextlib import suppress
from enum import Enum, auto

import zmq
from zmq.utils.monitor import recv_monitor_message

from risce._errors import RisceError
from risce._sockets import parse_endpoint

# A sample message has 2 parts at most, and a wideband estimate 10.
MAX_PARTS = 16
# libzmq hangs up on a part beyond its limit. With this margin, most oversized messages cost only themselves.
_MARGIN_BYTES = 2**25
# All that piles up at this end while the flowgraph stalls.
_QUEUED_MESSAGES = 16
# Soon enough to seem immediate, at next to no load.
_RETRY_SECONDS = 0.1
# A ZeroMQ socket answers well within this; another kind of server may never.
_HANDSHAKE_SECONDS = 5.0
# 12 days stands for never. With -1, libzmq 4.3.4 discards the unread messages when the sender hangs up.
_RECONNECT_MS = 2**30
# libzmq plans a retry straight after a hang-up, if at all. This allows for a busy computer.
_RETRY_NOTICE_MS = 500
# A link file may name where the other end listens: on every address, this computer's among them.
_WILDCARDS = {"tcp://*": "tcp://127.0.0.1", "tcp://0.0.0.0": "tcp://127.0.0.1", "tcp://[::]": "tcp://[::1]"}


class Event(Enum):
    """What `Subscriber.receive` gives in place of a message."""

    OVERSIZED = auto()
    DISCONNECTED = auto()


class Subscriber:
    """Keeps connecting to `endpoint`. A message may hold `max_bytes` in all. With a `topic`, the sender must be PUB."""

    def __init__(self, endpoint: str, max_bytes: int, topic: bytes = b"") -> None:
        self.endpoint = parse_endpoint(endpoint)
        if self.endpoint.startswith("tcp://") and self.endpoint.endswith((":*", ":0")):
            raise RisceError(f"cannot connect to {self.endpoint}; name the sender's port")
        self._max_bytes = max_bytes
        self._topic = topic
        self._kinds = [zmq.SUB] if topic else [zmq.SUB, zmq.PULL]
        self._refusals = 0
        self._retry_at = 0.0
        self._connection: _Connection | None = None
        self._absent = f"nothing at {self.endpoint}; start the other end, or check the endpoint"
        self.problem: str | None = self._absent
        """Why there is no connection, while there is none."""

    def receive(self, timeout: float) -> list[bytes] | Event | None:
        """The next message's parts, or what happened instead; None if `timeout` seconds pass first."""
        deadline = time.monotonic() + timeout
        while self.problem:
            self._connect(deadline)
            if self.problem and time.monotonic() >= deadline:
                return None
        assert self._connection is not None
        received = self._connection.read(deadline)
        if received is Event.DISCONNECTED:
            self.close()
        if isinstance(received, list) and (len(received) > MAX_PARTS or sum(map(len, received)) > self._max_bytes):
            return Event.OVERSIZED
        return received

    def close(self) -> None:
        """Hang up. The next `receive` connects again."""
        self._retry_later(self._absent)

    def _retry_later(self, problem: str | None) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
        self._retry_at = time.monotonic() + _RETRY_SECONDS
        self.problem = problem

    def _connect(self, deadline: float) -> None:
        """Begin an attempt when it is due, and follow it until `deadline` at most."""
        if self._connection is None:
            time.sleep(_seconds_until(min(self._retry_at, deadline)))
            if time.monotonic() < self._retry_at:
                return
            self._connection = _Connection(self._kinds[0], self._topic, self._max_bytes + _MARGIN_BYTES)
            try:
                self._connection.open(self.endpoint)
            except zmq.ZMQError as error:
                self._retry_later(f"cannot connect to {self.endpoint}: {zmq.strerror(error.errno)}; check the endpoint")
                return
        outcome = self._connection.handshake(deadline)
        if outcome == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._refusals = 0
            self.problem = None
        elif outcome == zmq.EVENT_CONNECT_RETRIED:
            self._refusals = 0
            self._retry_later(self._absent)
        elif outcome == zmq.EVENT_DISCONNECTED:
            self._try_the_other_kind()

    def _try_the_other_kind(self) -> None:
        """libzmq does not say what kind of socket refused it, so SUB and PULL take turns."""
        self._kinds.reverse()
        self._refusals += 1
        problem = self.problem
        if self._refusals >= len(self._kinds):
            wanted = "PUB" if self._topic else "PUB or PUSH"
            problem = f"{self.endpoint} is not a {wanted} socket, or asks for keys; check the endpoint"
        self._retry_later(problem)


class _Connection:
    """A socket that connects once, and the monitor that tells what became of it."""

    def __init__(self, kind: int, topic: bytes, max_part_bytes: int) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.linger = 0
        self._socket.maxmsgsize = max_part_bytes
        self._socket.rcvhwm = _QUEUED_MESSAGES
        self._socket.reconnect_ivl = _RECONNECT_MS
        # A computer that loses power never says goodbye. Probe after 3 s of silence, and give up 5 s later.
        self._socket.tcp_keepalive = 1
        self._socket.tcp_keepalive_idle = 3
        self._socket.tcp_keepalive_intvl = 1
        self._socket.tcp_keepalive_cnt = 5
        if kind == zmq.SUB:
            self._socket.subscribe(topic)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._monitor = self._socket.get_monitor_socket(events)
        self._give_up_at = time.monotonic() + _HANDSHAKE_SECONDS
        self._endings: list[Event] = []

    def open(self, endpoint: str) -> None:
        host, colon, port = endpoint.rpartition(":")
        self._socket.ipv6 = endpoint.startswith("tcp://[")
        self._socket.connect(_WILDCARDS.get(host, host) + colon + port)

    def handshake(self, deadline: float) -> int | None:
        """The monitor's first event, or None so far. Silence ends as a retry does: nobody is there."""
        if self._monitor.poll(math.ceil(1000 * _seconds_until(min(deadline, self._give_up_at)))):
            return int(recv_monitor_message(self._monitor)["event"])
        return zmq.EVENT_CONNECT_RETRIED if time.monotonic() >= self._give_up_at else None

    def read(self, deadline: float) -> list[bytes] | Event | None:
        """The next message. Once the connection has ended and none is left, the events that ended it."""
        while True:
            with suppress(zmq.Again):
                return self._socket.recv_multipart(zmq.NOBLOCK)
            if self._endings:
                return self._endings.pop(0)
            ready, _, _ = zmq.select([self._socket, self._monitor], [], [], _seconds_until(deadline))
            if not ready:
                return None
            if self._monitor in ready:
                self._endings = self._why_it_ended()

    def _why_it_ended(self) -> list[Event]:
        """libzmq plans a retry after the sender hangs up, and none after it has itself hung up on a long part."""
        recv_monitor_message(self._monitor)
        if self._monitor.poll(_RETRY_NOTICE_MS):
            return [Event.DISCONNECTED]
        return [Event.OVERSIZED, Event.DISCONNECTED]

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._context.destroy(0)


def _seconds_until(moment: float) -> float:
    return max(moment - time.monotonic(), 0)
