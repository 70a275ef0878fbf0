"""A JSON file with two lists that grow in place, and that is valid at every moment."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

from risce._files import atomic_write, write_all

_ENDING = b"\n]}\n"
# Room for some hundreds of entries, so that few runs ever need more.
_LEAST_ROOM_BYTES = 2**16


class GrowingJson:
    """The list `last` grows at the file's end. The list `inner` grows into blanks that are kept behind it."""

    def __init__(self, path: Path, fixed: dict[str, Any], lists: dict[str, list[Any]]) -> None:
        """`lists` holds the first entries of the inner list, then of the last. Write `first_text`, then `open`."""
        self._path = path
        self._file: Any = None
        self._counts = {name: len(entries) for name, entries in lists.items()}
        self._inner, last = lists
        members = "".join(f'"{name}": {json.dumps(value, indent=2)},\n' for name, value in fixed.items())
        head = f'{{{members}"{self._inner}": ['.encode() + _entries(lists[self._inner])
        self._room_at = len(head)
        self._room = 0
        self.first_text = head + f'],\n"{last}": ['.encode() + _entries(lists[last]) + _ENDING

    def open(self) -> None:
        self._file = self._path.open("r+b", buffering=0)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def append(self, name: str, entry: Any) -> None:
        separator = b"," if self._counts[name] else b""
        text = separator + _entries([entry])
        if name == self._inner:
            self._add_inside(text)
        else:
            self._add_at_end(text)
        self._counts[name] += 1

    def _add_at_end(self, text: bytes) -> None:
        """Blanks claim the room first, so a full disk leaves valid JSON."""
        end = self._file.seek(0, os.SEEK_END)
        write_all(self._file, b" " * len(text))
        self._file.seek(end - len(_ENDING))
        write_all(self._file, text + _ENDING)

    def _add_inside(self, text: bytes) -> None:
        if len(text) > self._room:
            # Doubling keeps the copies few, however long the run.
            self._widen(max(self._room_at, len(text), _LEAST_ROOM_BYTES))
        self._file.seek(self._room_at)
        write_all(self._file, text)
        self._room_at += len(text)
        self._room -= len(text)

    def _widen(self, blanks: int) -> None:
        with (
            atomic_write(self._path, force=True) as temporary,
            self._path.open("rb") as old,
            temporary.open("wb") as new,
        ):
            new.write(old.read(self._room_at))
            new.write(b" " * blanks)
            shutil.copyfileobj(old, new)
        self.close()
        self.open()
        self._room += blanks


def _entries(entries: list[Any]) -> bytes:
    return ",".join(f"\n{json.dumps(entry)}" for entry in entries).encode()
