"""An OpenSourceRIS on a pseudo-terminal, with the wire's timing and faults to order."""

from __future__ import annotations

import os
import select
import tempfile
import termios
import threading
import time
import tty
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from risce._arrays import Array
from risce._errors import RisceError
from risce.surfaces.base import from_hex
from risce.surfaces.emulated_device import EmulatedDevice
from risce.surfaces.firmware import BANNER, Firmware

FAULTS = ("lost-message", "lost-reply", "late", "split", "noise", "corrupt", "restart")
# A start bit, eight data bits and a stop bit, at the device's baud rate.
_BYTE_SECONDS = 10 / 115200
# From a restart to the banner, during which the device hears nothing.
_BOOT_SECONDS = 0.55
# Between the two parts of a reply under the "split" fault.
_SPLIT_SECONDS = 0.02
# The thread looks this often whether it should stop.
_POLL_SECONDS = 0.02
# Past the "!0x", so that a corrupted command is still valid, and latches a wrong pattern.
_CORRUPTED_BYTE = 5
# What a byte becomes when the host's end is set to another baud rate.
_GARBLED_BYTE = 0xFF


class OpenSourceRisEmulator(EmulatedDevice):
    """Open `opensourceris:` + `port` to drive it. Closing it is pulling the plug.

    `on_latch(states)` is called from the emulator's thread when the elements change, before the acknowledgement
    leaves; a restart latches zeros. Replies reach the host up to `jitter` seconds late, and `late` seconds more
    under the fault of that name. `faults` gives each fault's chance for one message.
    """

    _known_faults = FAULTS

    def __init__(
        self,
        port: str | Path | None = None,
        *,
        on_latch: Callable[[Array], object] | None = None,
        jitter: float = 0.002,
        late: float = 0.4,
        faults: Mapping[str, float] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(on_latch, jitter, late, faults or {}, seed)
        self._firmware = Firmware()
        self._states = from_hex(self._firmware.pattern)
        self._fault = ""
        self._position = 0
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._wire_idle = 0.0  # when the incoming wire falls idle
        self._booted = 0.0  # when the boot is over
        self._reply_end: float | None = None  # when the reply in progress has left
        with ExitStack() as plug:
            self.port = str(self._plug_in(plug, port))
            self._plug = plug.pop_all()
        self._thread = threading.Thread(target=self._run, name="OpenSourceRIS emulator", daemon=True)
        self._thread.start()

    @property
    def states(self) -> Array:
        """The pattern in force."""
        return self._states.copy()

    def _plug_in(self, plug: ExitStack, port: str | Path | None) -> Path:
        # Holding the host's end too keeps the terminal alive between its users.
        self._device, self._host = os.openpty()
        plug.callback(os.close, self._device)
        plug.callback(os.close, self._host)
        os.set_blocking(self._device, False)
        tty.setraw(self._host)
        modes = termios.tcgetattr(self._host)
        modes[tty.ISPEED] = termios.B115200
        modes[tty.OSPEED] = termios.B115200
        termios.tcsetattr(self._host, termios.TCSANOW, modes)
        if not port:
            folder = plug.enter_context(tempfile.TemporaryDirectory(prefix="risce-"))
            port = Path(folder, "port")
        # The system gives the terminal's own name to the next one opened, which a reconnecting driver must not find.
        link = Path(port)
        try:
            link.symlink_to(os.ttyname(self._host))
        except OSError as error:
            raise RisceError(f"cannot make the port {link}: {error.strerror}; choose another name") from None
        plug.callback(link.unlink, missing_ok=True)
        return link

    def _run(self) -> None:
        with self._plug:
            try:
                while not self._stop.is_set():
                    self._step()
            except Exception as error:
                self._failure = error

    def _step(self) -> None:
        due = self._outbox[0][0] - time.monotonic() if self._outbox else _POLL_SECONDS
        timeout = min(max(due, 0), _POLL_SECONDS)
        readable, _, _ = select.select([self._device], [], [], timeout)
        if readable:
            self._read_from_host()
        self._write_due_replies()

    def _read_from_host(self) -> None:
        data = os.read(self._device, 256)
        self._wire_idle = max(self._wire_idle, time.monotonic())
        understood = termios.tcgetattr(self._host)[tty.OSPEED] == termios.B115200
        for byte in data:
            self._wire_idle += _BYTE_SECONDS
            self._arrive(byte if understood else _GARBLED_BYTE, self._wire_idle)

    def _write_due_replies(self) -> None:
        while self._outbox and self._outbox[0][0] <= time.monotonic():
            # With nobody reading, the host's buffer overflows as a real one does.
            with suppress(BlockingIOError):
                os.write(self._device, self._outbox.popleft()[1])

    def _arrive(self, byte: int, now: float) -> None:
        """One byte has crossed the wire at `now`, which may still lie ahead."""
        if now < self._booted:
            return
        if self._reply_end is not None and now >= self._reply_end:
            self._firmware.replied()
            self._reply_end = None
            self._act(now)
        self._position += 1
        if byte in b"!?":
            self._fault = self._next_fault()
            self._position = 0
        if self._fault == "restart":
            self._restart(now)
            return
        if self._fault == "lost-message" and byte == ord("\n"):
            return
        if self._fault == "corrupt" and self._position == _CORRUPTED_BYTE:
            byte = ord("1" if byte == ord("0") else "0")
        self._firmware.receive(byte)
        if self._reply_end is None:
            self._act(now)

    def _act(self, now: float) -> None:
        latches = self._firmware.latches
        reply = self._firmware.run()
        if self._firmware.wants_reset:
            self._restart(now)
        elif reply:
            if self._firmware.latches > latches:
                self._latch(now)
            self._reply_end = now + len(reply) * _BYTE_SECONDS
            self._send(reply, self._reply_end)

    def _latch(self, now: float) -> None:
        time.sleep(max(0, now - time.monotonic()))
        self._states = from_hex(self._firmware.pattern)
        if self._on_latch:
            self._on_latch(self.states)

    def _restart(self, now: float) -> None:
        self._firmware = Firmware()
        self._fault = ""
        self._reply_end = None
        self._latch(now)
        self._booted = now + _BOOT_SECONDS
        self._send(BANNER, self._booted)

    def _send(self, reply: bytes, sent: float) -> None:
        """Queue a reply for the host. However late one is, those behind it wait their turn."""
        due = sent + self._random.uniform(0, self._jitter)
        if self._fault == "late":
            due += self._late
        if self._fault == "noise":
            reply = b"\x00\xfe#O\n\xff" + reply
        if self._fault == "split":
            cut = self._random.randrange(1, len(reply))
            self._outbox.extend([(due, reply[:cut]), (due + _SPLIT_SECONDS, reply[cut:])])
        elif self._fault != "lost-reply":
            self._outbox.append((due, reply))
