"""The `tmytek` driver, for TMYTEK's Dynamic RIS through the vendor's library `tlkcore`.

The library is binary, and its calls take no timeout. It runs in a process of its own, so that a call that hangs can
be ended, a crash does not end the run, and an overdue pattern is not sent after a newer one.
"""

from __future__ import annotations

import json
import os
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from risce._errors import RisceError, choose
from risce.surfaces.address import split_options
from risce.surfaces.base import Surface, state_vector

if TYPE_CHECKING:
    from risce.settings.surface import SurfaceSettings

_INTERFACES = ("lan", "comport", "usb", "all")
# One refusal may be a lost packet. After a second, the library has probably lost the device.
_SENDS_BEFORE_REOPENING = 2
# Time for the library to let go of the device before its process is killed.
_RELEASE_SECONDS = 1.0


class Tmytek(Surface):
    """The address is SERIAL[,module=N][,interface=NAME].

    One sending of a pattern may take `timeout` seconds, and the search for the device `open_timeout`.
    """

    def __init__(
        self, address: str, settings: SurfaceSettings | None, timeout: float = 5.0, open_timeout: float = 30.0
    ) -> None:
        self._serial, options = split_options("tmytek", address, {"module": "", "interface": "lan"})
        if not self._serial:
            raise RisceError("tmytek needs the serial number on the device's label; write it as tmytek:SERIAL")
        if options["module"] and not options["module"].isdecimal():
            raise RisceError(f"module={options['module']} is not a number; write it like tmytek:SERIAL,module=2")
        self._module = int(options["module"]) if options["module"] else None
        self._interface = choose("interface", options["interface"], _INTERFACES)
        self._timeout = timeout
        self._open_timeout = open_timeout
        self._closed = False
        self._library, self.shape = self._open()

    def apply(self, states: ArrayLike) -> None:
        if self._closed:
            raise RisceError(f"the surface {self._serial} has been closed; open it again")
        rows = state_vector(states, self.shape, self.bits).reshape(self.shape).tolist()
        for _ in range(_SENDS_BEFORE_REOPENING):
            if not self._library.is_running:
                break
            with suppress(RisceError):
                self._library.ask({"rows": rows}, self._timeout)
                return
            self.retries += 1
        self._reopen()
        self._library.ask({"rows": rows}, self._timeout)

    def close(self) -> None:
        self._closed = True
        self._library.close()

    def _open(self) -> tuple[_Library, tuple[int, int]]:
        library = _Library(self._serial)
        request = {"serial": self._serial, "module": self._module, "interface": self._interface}
        try:
            reply = library.ask(request, self._open_timeout)
        except BaseException:
            library.close()
            raise
        self._module = reply["module"]
        rows, columns = reply["shape"]
        return library, (rows, columns)

    def _reopen(self) -> None:
        self._library.close()
        self._library, _ = self._open()
        # Nothing says that the pattern outlives a new initialisation.
        self.restarts += 1


class _Library:
    """One run of the process that holds `tlkcore`. A request that gets no reply ends it."""

    def __init__(self, serial: str) -> None:
        self._serial = serial
        # The library writes its logs under its working folder.
        self._folder = tempfile.TemporaryDirectory(prefix="risce-tlkcore-", ignore_cleanup_errors=True)
        self._socket, far_end = socket.socketpair()
        self._replies = self._socket.makefile("rb")
        search_path = os.pathsep.join(str(Path(folder).absolute()) for folder in sys.path)
        with far_end:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "risce.surfaces.tmytek_worker", str(far_end.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=self._folder.name,
                env=os.environ | {"PYTHONPATH": search_path},
                pass_fds=[far_end.fileno()],
                start_new_session=True,  # Ctrl-C must not reach it: a run still sets its last pattern.
            )

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: dict[str, Any], timeout: float) -> dict[str, Any]:
        line = b""
        try:
            self._socket.settimeout(timeout)
            self._socket.sendall(json.dumps(request).encode() + b"\n")
            line = self._replies.readline()
        except TimeoutError:
            raise RisceError(
                f"no answer from {self._serial} through tlkcore within {timeout:g} s; "
                "check its power and its network cable, and close any other program that uses it"
            ) from None
        except OSError:
            pass  # The process has ended, which is reported below.
        finally:
            if not line:
                self._kill()
        if not line:
            raise RisceError(
                f"tlkcore crashed while it drove {self._serial}; check the installation with TMYTEK's own example"
            )
        reply: dict[str, Any] = json.loads(line)
        if "problem" in reply:
            raise RisceError(reply["problem"])
        return reply

    def close(self) -> None:
        self._replies.close()
        self._socket.close()
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_RELEASE_SECONDS)
        finally:
            self._kill()
            self._folder.cleanup()

    def _kill(self) -> None:
        self._process.kill()
        self._process.wait()
