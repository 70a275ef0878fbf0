"""The process in which TMYTEK's library runs. It is the only code that imports `tlkcore`.

Requests and replies are lines of JSON, on the socket whose descriptor is the first argument. The first request
names the device, and each later one holds a pattern's rows. A reply has `problem` if the request failed.
"""

import importlib
import json
import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

# The library's own words are cut to this, so that an error stays short.
_QUOTED_CHARACTERS = 120


class _Problem(Exception):
    """Its text gives the cause and the remedy."""


class _Session:
    """The library's service, and one module of one device."""

    def __init__(self) -> None:
        self._library: Any = None
        self._service: Any = None
        self._serial = ""
        self._module = 0

    def open(self, serial: str, module: int | None, interface: str) -> dict[str, Any]:
        self._start_service()
        self._find(serial, interface)
        remedy = "close any other program that uses it, such as TMXLAB Kit"
        self._checked(self._service.initDev(serial), f"cannot open {serial}", remedy)
        self._serial = serial
        result = self._service.getRISModuleInfo(serial)
        info = self._checked(result, f"{serial} does not describe a surface", "check that this is the RIS's serial")
        modules = {int(number): entry for number, entry in info.items()}
        if not modules:
            raise _Problem(f"{serial} has no module; check the cable between its controller and the surface")
        self._module = min(modules) if module is None else module
        if self._module not in modules:
            raise _Problem(f"{serial} has no module {module}; choose from {', '.join(map(str, modules))}")
        return {"module": self._module, "shape": self._shape(modules[self._module])}

    def apply(self, rows: list[list[int]]) -> dict[str, Any]:
        result = self._service.setRISPattern(self._serial, {self._module: rows})
        self._checked(result, f"{self._serial} refuses the pattern", "check its power and its cables")
        return {}

    def close(self) -> None:
        if self._serial:
            self._service.DeInitDev(self._serial)

    def _start_service(self) -> None:
        try:
            self._library = importlib.import_module("tlkcore")
        except ImportError as error:
            raise _Problem(
                f"the tmytek driver cannot import TMYTEK's library tlkcore ({_short(error)}); "
                "install the build for this Python from TMYTEK, or add its folder to PYTHONPATH"
            ) from None
        # Versions differ in the name of this argument, which is the folder for the library's files and logs.
        self._service = self._library.TLKCoreService(str(Path.cwd()))
        if not self._service.running:
            raise _Problem("tlkcore's service does not start; check the installation with TMYTEK's own example")

    def _find(self, serial: str, interface: str) -> None:
        # TMYTEK's example ignores the scan's own code, and goes by what was found.
        self._service.scanDevices(interface=getattr(self._library.DevInterface, interface.upper()))
        found = self._service.getScanInfo().RetData or {}
        if serial not in found:
            others = f"only {_short(', '.join(found))}" if found else "no device"
            raise _Problem(
                f"cannot find {serial}: the search (interface={interface}) found {others}; "
                "check the serial, the power, and that this computer is on the device's subnet"
            )

    def _shape(self, description: dict[str, Any]) -> list[int]:
        """Scripts disagree on the order of `antenna_size`, so a pattern from the library decides if there is one."""
        rows = self._service.getRISPattern(self._serial, self._module).RetData
        if isinstance(rows, list) and rows and isinstance(rows[0], list) and rows[0]:
            return [len(rows), len(rows[0])]
        height, width = description["antenna_size"]
        return [int(height), int(width)]

    def _checked(self, result: Any, cause: str, remedy: str) -> Any:
        if result.RetCode != self._library.RetCode.OK:
            raise _Problem(f"{cause} ({_short(result.RetMsg or result.RetCode)}); {remedy}")
        return result.RetData


def _short(text: object) -> str:
    return " ".join(str(text).split())[:_QUOTED_CHARACTERS]


def _reply(session: _Session, request: dict[str, Any]) -> dict[str, Any]:
    try:
        return session.apply(**request) if "rows" in request else session.open(**request)
    except _Problem as problem:
        return {"problem": str(problem)}
    except Exception as error:  # A binary library can fail in any way.
        cause = f"{type(error).__name__}: {_short(error)}"
        return {"problem": f"tlkcore failed ({cause}); check the device, and that tlkcore is version 2.3 or later"}


def main() -> None:
    session = _Session()
    with suppress(OSError), socket.socket(fileno=int(sys.argv[1])) as driver:
        for line in driver.makefile("rb"):
            reply = _reply(session, json.loads(line))
            driver.sendall(json.dumps(reply).encode() + b"\n")
    try:
        session.close()
    finally:
        os._exit(0)  # The library's threads might otherwise keep the process alive.


if __name__ == "__main__":
    main()
