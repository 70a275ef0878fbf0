"""The finished batches of an unfinished study, kept so that it can resume.

The file is JSON lines: a description of the study, then one line a batch.
"""

import fcntl
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

import risce
from risce._errors import RisceError
from risce.link import Link

FORMAT_VERSION = 1
LINK = "the link or --seed"
"""The name of the link among a study's fields."""
Batch = dict[str, list[Any]]
"""Each measured quantity, with one entry a trial."""


class Journal:
    """Holds `path` while a study runs. Leaving without an exception means the results are safe, and deletes it."""

    def __init__(self, path: Path, study: Mapping[str, Any], force: bool) -> None:
        self._path = path
        self._force = force
        header = {"format_version": FORMAT_VERSION, "gr-risce": risce.__version__, **study}
        # As it will read back from the file, with lists for tuples.
        self._header = json.loads(json.dumps(header))
        self.batches: dict[tuple[int, int], Batch] = {}
        """By job and first trial."""

    def __enter__(self) -> "Journal":
        self._file = self._path.open("a+b")
        try:
            self._lock()
            self._resume()
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if kind is None or not self.batches:
            self._path.unlink(missing_ok=True)
        self._file.close()

    def add(self, job: int, first: int, batch: Batch) -> None:
        self.batches[job, first] = batch
        self._append({"job": job, "first": first, "values": batch})

    def _append(self, record: object) -> None:
        self._file.write(json.dumps(record).encode() + b"\n")
        self._file.flush()

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RisceError(f"another run is writing {self._path}; wait for it, or choose another --out") from None
        except OSError:
            pass  # Some network file systems have no locks.

    def _resume(self) -> None:
        self._file.seek(0)
        first_line = self._file.readline()
        stored = _with_new_keys(_parse(first_line))
        if stored != self._header:
            if first_line and not self._force:
                raise RisceError(
                    f"{self._path} {self._difference(stored)}; repeat that run to resume it, "
                    "choose another --out, or add --force to discard it"
                )
            self._file.truncate(0)
            self._append(self._header)
            return
        intact = len(first_line)
        for line in self._file:
            record = _parse(line)
            if set(record) != {"job", "first", "values"}:
                break  # A run that was killed can leave half a line, which is dropped and measured again.
            self.batches[record["job"], record["first"]] = record["values"]
            intact += len(line)
        self._file.truncate(intact)

    def _difference(self, stored: dict[str, Any]) -> str:
        if "format_version" not in stored:
            return "is damaged, or is not an unfinished run"
        changed = [name for name in self._header | stored if stored.get(name) != self._header.get(name)]
        return f"holds an unfinished run that differs in: {', '.join(changed)}"


def _with_new_keys(stored: dict[str, Any]) -> dict[str, Any]:
    """A link that was stored before some key existed is still the same link."""
    with suppress(RisceError, KeyError, TypeError):
        return stored | {LINK: Link(**stored[LINK]).to_dict()}
    return stored


def _parse(line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and line.endswith(b"\n") else {}
