"""Checking the paths that a user gives, and replacing a file only once the new one is whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from risce._errors import RisceError


def existing_file(path: str | Path) -> Path:
    """Return `path` if it is a regular file; a pipe or a device could block for ever."""
    path = Path(path)
    try:
        if path.is_file():
            return path
        problem = "is not a file" if path.exists() else "does not exist"
    except OSError as error:
        problem = f"cannot be opened ({error.strerror})"
    raise RisceError(f"{path} {problem}; check the path")


def check_writable(path: Path, force: bool) -> None:
    """Fail now, rather than after the work, if `path` cannot or may not be written."""
    if path.is_dir():
        raise RisceError(f"{path} is a folder; give a file name")
    if path.exists() and not force:
        raise RisceError(f"{path} already exists; choose another name or add --force")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise RisceError(f"cannot write into {path.parent}; create that folder or choose another")


def refuse_overlap(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse an output that would replace an input or another output."""
    for index, path in enumerate(outputs):
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise RisceError(f"{path} is one of the inputs, which not even --force replaces; choose another name")
        if path.resolve() in (other.resolve() for other in outputs[:index]):
            raise RisceError(f"{path} is named for two outputs; give each its own name")


@contextmanager
def atomic_write(path: Path, force: bool) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place only once it is complete."""
    check_writable(path, force)
    temporary = path.with_name(f".{path.stem}.{os.getpid()}.part{path.suffix}")
    try:
        yield temporary
        check_writable(path, force)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_all(file: Any, data: bytes | memoryview) -> None:
    """An unbuffered file may take only a part of `data` in one call."""
    while data:
        written = file.write(data)
        data = data[written:]
