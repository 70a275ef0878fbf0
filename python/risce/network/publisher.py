"""Reports out of a ZeroMQ socket."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import zmq

from risce._sockets import Access, listening
from risce.link import Link
from risce.network.messages import ITEM, encode_report
from risce.reporting.reports import TOPICS, Report

# What a stalled subscriber may cost in memory.
_QUEUE_BYTES = 2**24
# Enough for a few frames of a huge link, and not minutes of stale reports from a small one.
_FEWEST_QUEUED = 16
_MOST_QUEUED = 2000
# Lets the last reports out without holding up the exit.
_PARTING_MS = 200
# A subscription is one byte and a topic.
_MAX_SUBSCRIPTION_BYTES = 256
_SUBSCRIBE = b"\1"
_UNSUBSCRIBE = b"\0"
_PREFIXES = {topic[:length].encode() for topic in TOPICS for length in range(len(topic) + 1)}


class Publisher:
    """A listening socket for any thread. It never waits: a subscriber that falls behind loses reports."""

    def __init__(self, link: Link, endpoint: str) -> None:
        self._lock = threading.Lock()
        self._stack = ExitStack()
        # ZeroMQ limits a queue in messages, so the number must suit the largest: an estimate.
        self._queued = min(max(_QUEUE_BYTES // _estimate_bytes(link), _FEWEST_QUEUED), _MOST_QUEUED)
        # XPUB is PUB that shows who subscribes. It takes no commands, so it may leave loopback.
        self._socket = self._stack.enter_context(
            listening(zmq.XPUB, endpoint, Access(insecure=True), _MAX_SUBSCRIPTION_BYTES)
        )
        self._socket.set(zmq.XPUB_VERBOSE, 1)
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._subscribed: set[bytes] = set()

    def wants(self, topic: str) -> bool:
        with self._lock:
            if self._socket.closed:
                return False
            while self._socket.get(zmq.EVENTS) & zmq.POLLIN:  # type: ignore[operator]
                change = self._socket.recv()
                # Once a socket is bound, a limit reaches only the subscribers that it has at that moment.
                self._socket.sndhwm = self._queued
                prefix = change[1:]
                if change.startswith(_SUBSCRIBE) and prefix in _PREFIXES:
                    self._subscribed.add(prefix)
                elif change.startswith(_UNSUBSCRIBE):
                    self._subscribed.discard(prefix)
            return topic.encode().startswith(tuple(self._subscribed))

    def send(self, parts: Sequence[Any]) -> None:
        with self._lock:
            if not self._socket.closed:
                self._socket.send_multipart(parts, zmq.NOBLOCK)

    def publish(self, report: Report) -> None:
        if self.wants(report.topic):
            self.send(encode_report(report))

    def close(self) -> None:
        with self._lock:
            self._socket.close(_PARTING_MS)
            self._stack.close()


def _estimate_bytes(link: Link) -> int:
    """Room for the cascade, both hops and the direct path: at the carrier, and again at each subcarrier of a band."""
    values = (link.elements + 1) * (link.antennas + 1) * (link.users + 1)
    frequencies = 1 + link.settings.subcarriers if link.combs else 1
    return frequencies * values * ITEM.itemsize
