"""The Link block's value."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from risce._errors import RisceError
from risce.link import Link
from risce.settings.document import Settings, validate


def locate(folder: Path, name: str) -> Path:
    try:
        return folder / Path(name).expanduser()
    except RuntimeError:
        raise RisceError(f"{name} names a home folder that does not exist; check the path") from None


def build_link(folder: Path, file: str | None, keys: Mapping[str, Any], changes: Any) -> Link:
    """The link in `file`, if any, under the dotted `keys` and `changes`. File names are relative to `folder`."""
    changes = changes or {}
    if not isinstance(changes, Mapping):
        raise RisceError('"Other Keys" must be a dictionary, such as {"simulation.direct_db": 10}')
    tables: dict[str, Any] = {}
    if file is not None:
        link = _load(folder, file)
        if not changes:
            return link
        tables = link.settings.model_dump(exclude_unset=True)
    for dotted, value in (*keys.items(), *changes.items()):
        _set_key(tables, dotted, value)
    settings = validate(Settings, tables, folder)
    return Link(**settings.model_dump(exclude_unset=True))


def _set_key(tables: dict[str, Any], dotted: Any, value: Any) -> None:
    table, _, name = str(dotted).lower().rpartition(".")
    if not table:
        tables[name] = value
        return
    entries = tables.get(table) or {}
    if not isinstance(entries, dict):
        raise RisceError(f"unknown key {dotted}; {table} is not a table")
    tables[table] = entries | {name: value}


def _load(folder: Path, file: str) -> Link:
    if not file.strip():
        raise RisceError("no link file is given; choose one, or type the link in")
    path = locate(folder, file)
    if path.suffix.lower().startswith(".sigmf"):
        from risce.files.capture_files import open_capture

        return open_capture([path]).link
    return Link.load(path)
