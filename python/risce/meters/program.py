"""Another program as the meter: a line of states to its stdin, and a line with the power from its stdout."""

import os
import select
import shlex
import signal
import subprocess
import threading
import time
from contextlib import suppress

from risce._arrays import Array
from risce._errors import RisceError
from risce.meters.base import POLL_SECONDS, Meter, Stopped, parse_power

# Far more than a number or a remark takes, so a longer line is something else.
_MAX_LINE_BYTES = 2**16
# A program that has failed or ignored the end of its input gets this long to leave.
_GRACE_SECONDS = 1.0
_ONE_ANSWER = "print one number for each line read, and all else to stderr"


class ProgramMeter(Meter):
    """Runs `command`, which is split into words as a shell would, but never given to one."""

    def __init__(self, command: str, timeout: float, stop: threading.Event, linear: bool = False) -> None:
        self._timeout = timeout
        self._stop = stop
        self._linear = linear
        self._process = _start(command)
        assert self._process.stdin and self._process.stdout
        self._input = self._process.stdin
        self._output = self._process.stdout
        # A program that stops reading would otherwise block a write for ever.
        os.set_blocking(self._input.fileno(), False)
        self._unsent = b""
        self._received = b""
        self._last_request = b""
        self._has_timed_out = False

    def read_db(self, states: Array) -> float:
        self._refuse_spare_answer()
        self._request(states)
        deadline = time.monotonic() + self._timeout
        while (answer := self._next_line()) is None:
            if self._stop.is_set():
                raise Stopped
            if time.monotonic() > deadline:
                self._has_timed_out = True
                raise RisceError(
                    f"the meter program gave no answer within {self._timeout:g} s; "
                    "make it end and flush each line, or raise --timeout"
                )
            if not self._exchange(POLL_SECONDS):
                raise RisceError(f"the meter program {self._fate()} before it answered; see its messages above")
        return parse_power(answer, self._linear, "the meter program", _ONE_ANSWER)

    def hold(self, states: Array) -> None:
        if _line(states) != self._last_request:
            self._request(states)

    def close(self) -> None:
        """Give the program time to act on its last line, and then end it and whatever it started."""
        deadline = time.monotonic() + (_GRACE_SECONDS if self._has_timed_out else self._timeout)
        while self._process.poll() is None and time.monotonic() < deadline:
            if not self._unsent:
                self._input.close()
            self._received = b""
            if not self._exchange(POLL_SECONDS):
                time.sleep(POLL_SECONDS)
        for number in (signal.SIGTERM, signal.SIGKILL):
            if self._process.poll() is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, number)
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(_GRACE_SECONDS)
        self._input.close()
        self._output.close()

    def _request(self, states: Array) -> None:
        self._last_request = _line(states)
        self._unsent += self._last_request

    def _refuse_spare_answer(self) -> None:
        """One line too many would pair every later reading with the wrong pattern."""
        self._exchange(0)
        line = self._next_line()
        # Unbuffered output brings a line's end some time after its text.
        begun = self._received.strip()
        if line is not None or (begun and not begun.startswith(b"#")):
            raise RisceError(f"the meter program printed a line that was not asked for; {_ONE_ANSWER}")

    def _exchange(self, seconds: float) -> bool:
        """Move what can be moved within `seconds`. False once the program's output has ended."""
        readable, writable, _ = select.select([self._output], [self._input] if self._unsent else [], [], seconds)
        if writable:
            try:
                self._unsent = self._unsent[os.write(self._input.fileno(), self._unsent) :]
            except BrokenPipeError:
                self._unsent = b""  # The end of its output, or the time-out, reports it.
        if not readable:
            return True
        data = os.read(self._output.fileno(), _MAX_LINE_BYTES)
        self._received += data
        return bool(data)

    def _next_line(self) -> str | None:
        """The next whole line that is neither blank nor a remark."""
        *lines, rest = self._received.split(b"\n")
        for index, line in enumerate(lines):
            text = line.decode("utf-8-sig", errors="replace").strip()
            if text and not text.startswith("#"):
                self._received = b"\n".join([*lines[index + 1 :], rest])
                return text
        self._received = rest
        if len(rest) > _MAX_LINE_BYTES:
            raise RisceError(f"the meter program prints a line without end; {_ONE_ANSWER}")
        return None

    def _fate(self) -> str:
        try:
            status = self._process.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            return "closed its stdout"
        return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


def _line(states: Array) -> bytes:
    return (" ".join(map(str, states.tolist())) + "\n").encode()


def _start(command: str) -> "subprocess.Popen[bytes]":
    try:
        words = shlex.split(command)
    except ValueError:
        raise RisceError("the meter's command has an open quote or a last backslash; close or remove it") from None
    if not words:
        raise RisceError('the meter names no program; write it like --meter "program:python3 meter.py"')
    try:
        # In a session of its own it outlives Ctrl-C, and so can still set the best pattern.
        return subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True)
    except OSError as error:
        raise RisceError(
            f"cannot start the meter program {words[0]} ({error.strerror}); check its path, and that it is executable"
        ) from None
