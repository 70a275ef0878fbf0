"""The log of a tuning: one row for each power reading, written as it comes.

# gr-risce readings {"version": 1, "seek": "peak", "surface": {"rows": 2, "columns": 2, "bits": 1, ...}}
seconds,power_db,state0,state1,state2,state3
0.052,-41.2500,0,1,1,0
"""

import fcntl
import json
import logging
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files import MAX_ARRAY_BYTES, check_writable, existing_file, write_all
from risce.settings.document import validate
from risce.settings.surface import PATTERN_KEYS, SurfaceSettings

MARK = "# gr-risce readings "
VERSION = 1
_ANOTHER_LOG = "or choose another log"


class Reading(NamedTuple):
    """One row of a log."""

    seconds: float
    power_db: float
    states: Array
    """(N,): the state of each controlled element, row by row."""


class PowerLog:
    """An open log. With `resume` it goes on after the rows in `earlier`; else only `force` replaces a file."""

    def __init__(
        self, path: Path, surface: SurfaceSettings, seek: str, resume: bool = False, force: bool = False
    ) -> None:
        self.path = path
        self.earlier: list[Reading] = []
        self._surface = surface
        self._seek = seek
        check_log(path, resume, force)
        # Appending spoils nothing before the lock is held, and without a buffer each row leaves at once.
        self._file = path.open("a+b", buffering=0)
        try:
            self._lock()
            kept = self._read() if resume else 0
            self._file.truncate(kept)
            if not kept:
                self._write(self._heading())
        except BaseException:
            self.close()
            raise
        self._started = time.monotonic() - (self.earlier[-1].seconds if self.earlier else 0)

    def add(self, power_db: float, states: Array) -> None:
        cells = ",".join(map(str, states.tolist()))
        self._write(f"{time.monotonic() - self._started:.3f},{power_db:.4f},{cells}\n")

    def close(self) -> None:
        self._file.close()

    def _write(self, text: str) -> None:
        try:
            write_all(self._file, text.encode())
        except OSError as error:
            raise RisceError(f"cannot write {self.path} ({error.strerror}); make room, and resume") from None

    def _lock(self) -> None:
        with suppress(OSError):  # Some network file systems have no locks.
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RisceError(f"another tuning is writing {self.path}; stop it, {_ANOTHER_LOG}") from None

    def _heading(self) -> str:
        keys = self._surface.model_dump(mode="json", include=PATTERN_KEYS, exclude_none=True)
        description = json.dumps({"version": VERSION, "seek": self._seek, "surface": keys})
        return f"{MARK}{description}\n{self._columns()}\n"

    def _columns(self) -> str:
        return ",".join(["seconds", "power_db", *(f"state{index}" for index in range(self._surface.elements))])

    def _read(self) -> int:
        """Fill `earlier`, and return how many of the file's bytes to keep."""
        if self.path.stat().st_size > MAX_ARRAY_BYTES:
            raise RisceError(f"{self.path} is too large to be a log of readings; check the path")
        self._file.seek(0)
        data = self._file.read()
        if self._heading().encode().startswith(data):
            return 0
        # A row without its line end may have lost a digit, even if it has all its cells.
        whole, _, cut_off = data.rpartition(b"\n")
        lines = [line.strip() for line in whole.decode("utf-8-sig", errors="replace").split("\n")]
        self._check_description(lines[0])
        if lines[1:2] != [self._columns()]:
            raise RisceError(f"{self.path}, line 2: the columns' names are wrong; restore them, {_ANOTHER_LOG}")
        self.earlier = [self._row(line, number) for number, line in enumerate(lines[2:], 3) if line]
        if cut_off:
            logging.getLogger("risce").warning("warning: the last line of %s was cut off, and is dropped", self.path)
        return len(data) - len(cut_off)

    def _check_description(self, line: str) -> None:
        try:
            description = json.loads(line.removeprefix(MARK))
            if description["version"] == VERSION:
                theirs = _identity(validate(SurfaceSettings, description["surface"]))
                seek = description["seek"]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise RisceError(f"{self.path} is not a log of `gr-risce tune`; check the path") from None
        if description["version"] != VERSION:
            raise RisceError(f"{self.path} is not of format version {VERSION}; update gr-risce, {_ANOTHER_LOG}")
        ours = _identity(self._surface)
        if differing := [key for key in ours if ours[key] != theirs[key]]:
            raise RisceError(
                f"{self.path} is the log of another surface, which differs in {' and '.join(differing)}; "
                f"use its link file, {_ANOTHER_LOG}"
            )
        if seek != self._seek:
            raise RisceError(f"{self.path} sought a {seek}; add --seek {seek}, {_ANOTHER_LOG}")

    def _row(self, line: str, number: int) -> Reading:
        count = 2**self._surface.state_bits
        with suppress(ValueError, OverflowError):
            seconds, power_db, *cells = line.split(",")
            states = np.array(list(map(int, cells)), np.int64)
            has_states = len(states) == self._surface.elements and states.min() >= 0 and states.max() < count
            if has_states and math.isfinite(float(seconds)) and math.isfinite(float(power_db)):
                return Reading(float(seconds), float(power_db), states.astype(np.uint8))
        raise RisceError(
            f"{self.path}, line {number}: expected seconds, dB and {self._surface.elements} states "
            f"from 0 to {count - 1}; mend or delete that line"
        )


def check_log(path: Path, resume: bool, force: bool) -> None:
    """Fail before any device is opened if `path` cannot serve as the log."""
    if resume or path.exists():
        existing_file(path)
    if path.exists() and not (resume or force):
        raise RisceError(f"{path} already exists; add --resume to go on with it, or --force to replace it")
    if not resume:
        check_writable(path, force)


def _identity(surface: SurfaceSettings) -> dict[str, Any]:
    states = surface.coefficients()
    keys = {key: getattr(surface, key) for key in ("rows", "columns", "group", "order")}
    return keys | {"dead": set(surface.dead), "bits or states": None if states is None else states.tolist()}
