"""How the OpenSourceRIS firmware (version 1.1) treats the bytes on its USB port, with no notion of time."""

import re
import string

SERIAL_NUMBER = 1
BANNER = (
    f"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: {SERIAL_NUMBER:3}\n"
    "Row count: 16\nColumn count: 16\n\n#READY!\n"
).encode()
# The firmware drops a message that fills its buffer.
_BUFFER_BYTES = 128
# The characters that may follow the start of a command, and of a request.
_ALLOWED = {"!": string.ascii_uppercase + string.digits + "-=", "?": string.ascii_uppercase}


class Firmware:
    """Call `receive` for each byte, `run` whenever it is not replying, and `replied` when a reply has left.

    The real one goes on receiving while it replies, and only afterwards forgets the message that it answered. That
    is why a message sent too early is lost, and can take the next with it.
    """

    def __init__(self) -> None:
        self.pattern = "0" * 64
        self.latches = 0
        self.wants_reset = False
        self._buffer = ""
        self._started: set[str] = set()
        self._complete: set[str] = set()
        self._answering = ""

    def receive(self, byte: int) -> None:
        character = bytes([byte]).upper().decode("latin-1")
        if len(self._buffer) >= _BUFFER_BYTES:
            self._discard()
        elif character in _ALLOWED and not self._started:
            self._started.add(character)
        elif character == "\n" and self._started:
            self._complete |= self._started
            self._buffer += character
        elif any(character in _ALLOWED[kind] for kind in self._started):
            self._buffer += character
        else:
            self._discard()

    def run(self) -> bytes:
        """Act on a complete message, and return its reply. A malformed one has none."""
        if not self._complete:
            return b""
        (self._answering,) = self._complete
        reply = self._command() if self._answering == "!" else self._request()
        if not reply:
            self._discard()
        return reply.encode()

    def replied(self) -> None:
        self._started.discard(self._answering)
        self._complete.discard(self._answering)

    def _command(self) -> str:
        self.wants_reset = self._buffer == "RESET\n"
        if pattern := re.match(r"0X([0-9A-F]{64})\n", self._buffer):
            self.pattern = pattern[1]
            self._buffer = self._buffer[pattern.end() :]
            self.latches += 1
        elif re.fullmatch(r"BT-KEY=[0-9]{6}\n", self._buffer):
            self._buffer = ""
        else:
            return ""
        return "#OK\n"

    def _request(self) -> str:
        question = self._buffer
        self._buffer = ""
        answers = {
            "PATTERN\n": f"#0X{self.pattern}\n",
            "SERIALNO\n": f"#SerNo: {SERIAL_NUMBER:3}\n",
            "VEXT\n": "#09.00 V\n",
        }
        return answers.get(question, "")

    def _discard(self) -> None:
        self._buffer = ""
        self._started = set()
        self._complete = set()
