"""The `opensourceris` driver, for the 16 x 16 one-bit surface of github.com/mheinri/OpenSourceRIS.

A reply does not say which message it answers, and a message can be lost without a word. But replies keep their
order. So the driver lists the messages that may yet be answered, and sends a pattern only when that list is empty:
an acknowledgement can then belong to no other pattern.
"""

from __future__ import annotations

import errno
import re
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import serial
from numpy.typing import ArrayLike

from risce._arrays import Array
from risce._errors import RisceError
from risce.surfaces.base import Surface, from_hex, state_vector, to_hex

if TYPE_CHECKING:
    from risce.settings.surface import SurfaceSettings

_BAUD = 115200
_REPLIES = {
    "ok": re.compile(rb"#OK$"),
    "pattern": re.compile(rb"#0X([0-9A-F]{64})$"),
    "serial": re.compile(rb"#SerNo: *[0-9]+$"),
}
_QUESTIONS = {"serial": b"?SerialNo\n", "pattern": b"?Pattern\n"}
_BANNER_END = b"#READY!"
# The firmware drops a half-received message at any byte that it does not know. A line feed would run it instead.
_CANCEL = b"\r"
# One wait for a reply is a part of the timeout, which leaves time to settle the list and send again.
_WAITS_PER_TIMEOUT = 8
# A read of the port returns this soon, so that the deadlines are kept.
_POLL_SECONDS = 0.02
# Longer than any reply. Another kind of device may never end its line.
_LONGEST_LINE = 256
# Enough of such a device's output for the user to recognise it in an error.
_QUOTED_BYTES = 40
_IN_USE = "is in use; close the other program that has it open"
_OPEN_PROBLEMS = {
    errno.ENOENT: "does not exist; plug the surface in, and look for its port in /dev/serial/by-id",
    errno.EACCES: "may not be opened by this user; join its group (sudo usermod -aG dialout $USER) and log in again",
    errno.EBUSY: _IN_USE,
    errno.EAGAIN: _IN_USE,
}


class OpenSourceRis(Surface):
    """The address is a serial port. A call gives up after `timeout` seconds, which must outlast a boot."""

    shape = (16, 16)

    def __init__(self, address: str, settings: SurfaceSettings | None, timeout: float = 2.0) -> None:
        if not address:
            raise RisceError("opensourceris needs its serial port; write it like opensourceris:/dev/ttyUSB0")
        self._name = address
        self._timeout = timeout
        self._port = serial.Serial(None, _BAUD, timeout=_POLL_SECONDS, write_timeout=timeout, exclusive=True)
        self._port.port = address
        self._closed = False
        self._unanswered: list[str] = []
        self._partial = b""  # the line that has not ended yet
        self._stray = b""  # the latest line that was no reply
        self._connect()
        try:
            self.read()
        except BaseException:
            self.close()
            raise
        self.retries = 0
        self.restarts = 0

    def apply(self, states: ArrayLike) -> None:
        digits = to_hex(state_vector(states, self.shape, self.bits))
        self._exchange("ok", f"!0x{digits}\n".encode())

    def read(self) -> Array:
        reply = self._exchange("pattern", _QUESTIONS["pattern"])
        return from_hex(reply[1].decode())

    def close(self) -> None:
        self._closed = True
        self._port.close()

    def _connect(self) -> None:
        try:
            self._port.open()
        except (OSError, termios.error) as error:
            problem = _OPEN_PROBLEMS.get(error.args[0], "is not a working serial port; look in /dev/serial/by-id")
            raise RisceError(f"{self._name} {problem}") from None
        # The FTDI chip otherwise holds each short reply back for up to 16 ms.
        with suppress(OSError, ValueError, NotImplementedError):
            self._port.set_low_latency_mode(True)
        # The port's last user may have left these unanswered.
        self._unanswered = ["ok", "pattern"]
        self._partial = b""

    def _exchange(self, kind: str, message: bytes) -> re.Match[bytes]:
        """Send `message` until the reply to it comes."""
        deadline = time.monotonic() + self._timeout
        attempts = 0
        self._stray = b""
        with self._plugged_in():
            if self._port.in_waiting:
                self._receive()
            while time.monotonic() < deadline:
                if self._unanswered:
                    self._ask_to_settle(deadline)
                    continue
                if attempts:
                    self.retries += 1
                attempts += 1
                restarts = self.restarts
                reply = self._send(kind, message, deadline)
                # A late reply still counts. The message is lost only once a later one has been answered.
                while not reply and self._unanswered[:1] == [kind] and time.monotonic() < deadline:
                    reply = self._ask_to_settle(deadline)
                if reply and self.restarts == restarts:
                    return reply
        raise RisceError(self._silence(attempts))

    def _ask_to_settle(self, deadline: float) -> re.Match[bytes] | None:
        """Ask the harmless question whose answer clears most of the list."""
        kind = max(_QUESTIONS, key=lambda question: [*self._unanswered, question].index(question))
        return self._send(kind, _CANCEL + _QUESTIONS[kind], deadline)

    def _send(self, kind: str, message: bytes, deadline: float) -> re.Match[bytes] | None:
        """Send once, and wait a little for the list to empty. Return the reply to its oldest message, if it came."""
        self._unanswered.append(kind)
        oldest = self._unanswered[0]
        reply = None
        self._port.write(message)
        deadline = min(deadline, time.monotonic() + self._timeout / _WAITS_PER_TIMEOUT)
        is_over = False
        while self._unanswered and not is_over:
            # One read follows the deadline, since this process may have been suspended while the reply came.
            is_over = time.monotonic() >= deadline
            heard = self._receive()
            reply = reply or heard.get(oldest)
        return reply

    def _receive(self) -> dict[str, re.Match[bytes]]:
        """Read what has come, and return the first reply of each kind that was still owed."""
        arrived = self._port.read(self._port.in_waiting or 1)
        *lines, partial = (self._partial + arrived).split(b"\n")
        self._partial = partial[-_LONGEST_LINE:]
        replies: dict[str, re.Match[bytes]] = {}
        for line in lines:
            if line.endswith(_BANNER_END):
                self.restarts += 1
            for kind, form in _REPLIES.items():
                if reply := form.search(line):
                    # Credit the oldest message that fits. All before it will never be answered.
                    if kind in self._unanswered:
                        del self._unanswered[: self._unanswered.index(kind) + 1]
                        replies.setdefault(kind, reply)
                    break
            else:
                self._stray = line or self._stray
        return replies

    @contextmanager
    def _plugged_in(self) -> Iterator[None]:
        """Open the port again if it was lost, and explain its loss."""
        if self._closed:
            raise RisceError(f"the surface on {self._name} has been closed; open it again")
        if not self._port.is_open:
            self._connect()
            self.restarts += 1
        try:
            yield
        except (OSError, termios.error):
            self._port.close()
            raise RisceError(
                f"lost the surface on {self._name}: it was unplugged, or another program is reading the port; "
                "check the cable"
            ) from None

    def _silence(self, attempts: int) -> str:
        if stray := self._stray or self._partial:
            quoted = repr(stray[:_QUOTED_BYTES]).removeprefix("b")
            return (
                f"{self._name} does not answer as a 16 x 16 OpenSourceRIS does (it sent {quoted}); "
                "check that this is the surface's port"
            )
        tries = f" in {attempts} tries" if attempts > 1 else ""
        return (
            f"no answer from the surface on {self._name}{tries} within {self._timeout:g} s; "
            "check its power, its cable, and that this is its port"
        )
