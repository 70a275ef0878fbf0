"""An OpenRIS's server on loopback, as strict and as fragile as its socket-server-tiles.py, with faults to order."""

from __future__ import annotations

import select
import socket
import threading
from collections.abc import Callable, Mapping

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.surfaces.emulated_device import EmulatedDevice

FAULTS = ("lost-message", "lost-reply", "late", "refuse", "restart")
_HOST = "127.0.0.1"
_MESSAGE_BYTES = 1025
_TILES = 3
_SIDE = 16
_BITS = 2 * _SIDE * _SIDE
# The thread looks this often whether it should stop.
_POLL_SECONDS = 0.02


class _Crash(Exception):
    """Something that the real server does not catch, and that therefore ends it."""


class OpenRisEmulator(EmulatedDevice):
    """Open `openris:` + `address` to drive it. Port 0 takes a free one. Closing it is stopping the server.

    `on_latch(states)` is called from the emulator's thread when a tile changes, before the acknowledgement leaves;
    a restart latches zeros. A message takes up to `jitter` seconds to latch, and `late` seconds more under the
    fault of that name. `faults` gives each fault's chance for one message.
    """

    _known_faults = FAULTS

    def __init__(
        self,
        port: int = 0,
        *,
        on_latch: Callable[[Array], object] | None = None,
        jitter: float = 0.002,
        late: float = 1.5,
        faults: Mapping[str, float] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(on_latch, jitter, late, faults or {}, seed)
        self._states: Array = np.zeros((_TILES, _SIDE, _SIDE, 2), np.uint8)
        self.crash: str | None = None
        """What ended the server, as it would have ended the real one; None while it runs."""
        self._listener = _listen(port)
        self.port: int = self._listener.getsockname()[1]
        self.address = f"{_HOST}:{self.port}"
        self._thread = threading.Thread(target=self._run, name="OpenRIS emulator", daemon=True)
        self._thread.start()

    @property
    def states(self) -> Array:
        """The bits in force: (tiles, rows, columns, polarisations), with each grid as the example client draws it."""
        return self._states.copy()

    def _run(self) -> None:
        with self._listener:
            try:
                while self._wait_for(self._listener):
                    connection, _ = self._listener.accept()
                    with connection:
                        self._serve(connection)
            except _Crash as crash:
                self.crash = str(crash)
            except Exception as error:  # `on_latch` can fail in any way.
                self._failure = error

    def _wait_for(self, source: socket.socket) -> bool:
        """False if the emulator was closed first."""
        while not self._stop.is_set():
            readable, _, _ = select.select([source], [], [], _POLL_SECONDS)
            if readable:
                return True
        return False

    def _serve(self, connection: socket.socket) -> None:
        """Other clients wait until this one leaves."""
        try:
            while self._wait_for(connection):
                message = connection.recv(_MESSAGE_BYTES)
                if not message:
                    return
                if len(message) == _MESSAGE_BYTES and not self._answer(connection, message):
                    return
        except ConnectionError:
            raise _Crash("a client reset its connection") from None

    def _answer(self, connection: socket.socket, message: bytes) -> bool:
        """False if the connection ends here."""
        fault = self._next_fault()
        if fault == "lost-message":
            return True
        if fault == "restart":
            self._latch(np.zeros_like(self._states))
            return False
        delay = self._random.uniform(0, self._jitter)
        if fault == "late":
            delay += self._late
        if self._stop.wait(delay):
            return False
        tile, numbers = _parse(message)
        if len(numbers) < _BITS or fault == "refuse":
            connection.sendall(b"b")
            return False
        self._set_tile(tile, numbers)
        if fault != "lost-reply":
            connection.sendall(b"a")
        return True

    def _set_tile(self, tile: int, numbers: list[int]) -> None:
        # The server indexes Python lists of pins with this, so tile 0 is the last one.
        index = tile - 1
        if not -_TILES <= index < _TILES:
            raise _Crash(f"a message named tile {tile}")
        matrix = np.reshape([number > 0 for number in numbers], (_SIDE, 2 * _SIDE))
        # The example client's steps, undone from last to first: half a turn, a transpose and a mirror.
        pairs = np.rot90(matrix, 2).reshape(_SIDE, _SIDE, 2)
        grid = np.fliplr(pairs.swapaxes(0, 1))
        states = self.states
        # The half turn also swapped each cell's bits. Keep them in the wire's order.
        states[index] = grid[..., ::-1]
        self._latch(states)

    def _latch(self, states: Array) -> None:
        self._states = states
        if self._on_latch:
            self._on_latch(self.states)


def _parse(message: bytes) -> tuple[int, list[int]]:
    """The tile and the numbers. The server reads the bytes' printed form, in which a tab or a line end is no space."""
    printed = repr(message).removeprefix("b")[1:-1]
    try:
        return int(printed[:2]), [int(word) for word in printed[2:].replace(";", " ").split()]
    except ValueError:
        raise _Crash("a message held something other than numbers") from None


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port), backlog=1)
    except (OSError, OverflowError):
        raise RisceError(f"cannot listen on port {port}; choose a free one from 1024 to 65535") from None
