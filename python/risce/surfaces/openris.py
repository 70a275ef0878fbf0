"""The `openris` driver, for the tiles of github.com/jimrains/OpenRIS behind their Raspberry Pi.

The server takes one connection at a time, in order, and its replies do not say which message they answer. So the
driver gives up a connection on which a reply is overdue, and sends again on a new one. The old message is then
latched first or never, and its acknowledgement cannot be taken for another's.
"""

from __future__ import annotations

import re
import socket
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from risce._errors import RisceError
from risce.surfaces.address import split_options
from risce.surfaces.base import Surface, state_vector
from risce.surfaces.openris_layout import Layout

if TYPE_CHECKING:
    from risce.settings.surface import SurfaceSettings

_DEFAULT_PORT = 13591
_HIGHEST_PORT = 65535
_LATCHED = b"a"
_REFUSED = b"b"
# It has a message's length but no digits, so the server refuses it and leaves the tiles as they are.
_PROBE = b"01".ljust(1025)
# One wait for a reply is a part of the timeout, which leaves time to send again.
_WAITS_PER_TIMEOUT = 4
# A failure that comes at once must not flood the server with connections.
_PAUSE_SECONDS = 0.05
# A socket with no time at all would not wait, and would raise another error than a timeout.
_SHORTEST_WAIT_SECONDS = 0.001
# Enough of another program's output for the user to recognise it in an error.
_QUOTED_BYTES = 40


class _TryFailed(Exception):
    """One try failed. The text gives the cause and the remedy, in case it was the last."""


class OpenRis(Surface):
    """The address is HOST[:PORT][,tiles=1+2][,polarisation=NAME]. A call gives up after `timeout` seconds."""

    def __init__(self, address: str, settings: SurfaceSettings | None, timeout: float = 5.0) -> None:
        place, options = split_options("openris", address, {"tiles": "1", "polarisation": "both"})
        self._layout = Layout(options["tiles"], options["polarisation"])
        self.shape = self._layout.shape
        host, port = _host_and_port(place)
        self._name = f"{host}:{port}"
        self._endpoint = (_look_up(host, timeout), port)
        self._timeout = timeout
        self._connection: socket.socket | None = None
        self._closed = False
        self._server_is_up = False
        # A busy server would latch a pattern long after we gave up, so ask first with something harmless.
        self._exchange([_PROBE], _REFUSED)
        self._hang_up()
        self.retries = 0
        self.restarts = 0

    def apply(self, states: ArrayLike) -> None:
        vector = state_vector(states, self.shape, self.bits)
        self._exchange(self._layout.messages(vector), _LATCHED)

    def read(self) -> None:
        """The server has no readback, but a connection that it dropped shows a restart."""
        self._check_idle_connection()

    def close(self) -> None:
        self._closed = True
        self._hang_up()

    def _exchange(self, messages: list[bytes], expected: bytes) -> None:
        """Send all of `messages` until each gets the `expected` reply on one connection."""
        if self._closed:
            raise RisceError(f"the OpenRIS at {self._name} has been closed; open it again")
        deadline = time.monotonic() + self._timeout
        self._check_idle_connection()
        problem = ""
        while True:
            try:
                for message in messages:
                    self._send(message, expected, deadline)
                return
            except _TryFailed as failure:
                self._hang_up()
                # A try that the deadline cut short says less than the one before it.
                if not problem or time.monotonic() < deadline:
                    problem = str(failure)
            except BaseException:
                self._hang_up()  # After Ctrl-C a reply may still be on its way.
                raise
            time.sleep(_PAUSE_SECONDS)
            if time.monotonic() >= deadline:
                raise RisceError(problem)
            self.retries += 1

    def _send(self, message: bytes, expected: bytes, deadline: float) -> None:
        connection = self._connection or self._connect(deadline)
        try:
            connection.settimeout(self._wait(deadline))
            connection.sendall(message)
            reply = connection.recv(_QUOTED_BYTES)
        except TimeoutError:
            raise _TryFailed(self._silence()) from None
        except OSError:
            reply = b""
        if reply == expected:
            self._server_is_up = True
            return
        if not reply:
            self._count_restart()
            raise _TryFailed(
                f"the server at {self._name} hung up without an answer; "
                "look at its output, and start socket-server-tiles.py again"
            )
        if reply == _REFUSED:
            raise _TryFailed(
                f"the OpenRIS at {self._name} refuses the pattern; check that it runs an unchanged "
                "socket-server-tiles.py"
            )
        quoted = repr(reply).removeprefix("b")
        raise _TryFailed(f"{self._name} does not answer as an OpenRIS does (it sent {quoted}); check the host and port")

    def _connect(self, deadline: float) -> socket.socket:
        try:
            self._connection = socket.create_connection(self._endpoint, self._wait(deadline))
        except ConnectionRefusedError:
            self._count_restart()
            raise _TryFailed(
                f"nothing listens at {self._name}; start socket-server-tiles.py on the surface's Raspberry Pi, "
                "and use the port that it prints"
            ) from None
        except TimeoutError:
            # A busy server's queue is short, and a full one looks like a computer that is off.
            raise _TryFailed(self._silence()) from None
        except OSError as error:
            raise _TryFailed(
                f"cannot reach {self._name} ({error.strerror}); check the Raspberry Pi's power, and join its network"
            ) from None
        # The server ignores a message that does not arrive in one piece.
        self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._connection

    def _check_idle_connection(self) -> None:
        """Give up a connection that has ended, or that holds bytes which answer nothing."""
        if self._connection is None:
            return
        self._connection.setblocking(False)
        try:
            stray = self._connection.recv(_QUOTED_BYTES)
        except BlockingIOError:
            return
        except OSError:
            stray = b""
        if not stray:
            self._count_restart()
        self._hang_up()

    def _count_restart(self) -> None:
        """Count once, however many tries fail before the server is back."""
        if self._server_is_up:
            self.restarts += 1
        self._server_is_up = False

    def _hang_up(self) -> None:
        if self._connection is None:
            return
        # Closing with a reply unread resets the connection, which stops the server unless the stream ended first.
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_WR)
        self._connection.close()
        self._connection = None

    def _wait(self, deadline: float) -> float:
        seconds = min(deadline - time.monotonic(), self._timeout / _WAITS_PER_TIMEOUT)
        return max(seconds, _SHORTEST_WAIT_SECONDS)

    def _silence(self) -> str:
        return (
            f"no answer from the OpenRIS at {self._name} within {self._timeout:g} s; it serves one client at a time, "
            "so close any other, and check the Raspberry Pi's power and network"
        )


def _host_and_port(place: str) -> tuple[str, int]:
    found = re.fullmatch(r"([\w.-]+)(?::([0-9]{1,5}))?", place)
    port = int(found[2] or _DEFAULT_PORT) if found else 0
    if not found or not 0 < port <= _HIGHEST_PORT:
        raise RisceError(f"openris:{place} is not a host and a port; write it like openris:192.168.4.1:{_DEFAULT_PORT}")
    return found[1], port


def _look_up(host: str, timeout: float) -> str:
    """The host's IPv4 address, which is all that the server listens on."""
    found = []

    def ask() -> None:
        with suppress(OSError, UnicodeError):
            found.append(socket.gethostbyname(host))

    # The system's look-up takes no timeout, and the Raspberry Pi's own network may have no name server.
    thread = threading.Thread(target=ask, name="OpenRIS look-up", daemon=True)
    thread.start()
    thread.join(timeout)
    if not found:
        raise RisceError(f"cannot find the host {host}; check its spelling, or give the Raspberry Pi's IP address")
    return found[0]
