"""Where a recording's files lie: in a folder, or in an archive that is read in place."""

import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any

from risce._errors import RisceError
from risce._files import existing_file
from risce.files.captures import READ_ERRORS


class Folder:
    """The file system. Names are paths."""

    def __init__(self) -> None:
        self.used: list[Path] = []

    def find(self, name: PurePath) -> PurePath | None:
        """The file called `name`, whatever the letter case of its suffix."""
        if Path(name).is_file():
            return name
        parent = Path(name).parent
        if not parent.is_dir():
            return None
        return next((other for other in parent.iterdir() if _alike(other, name)), None)

    def size(self, name: PurePath) -> int:
        self.used.append(existing_file(Path(name)))
        return Path(name).stat().st_size

    def label(self, name: PurePath) -> str:
        return str(name)

    @contextmanager
    def open(self, name: PurePath) -> Iterator[Any]:
        with Path(name).open("rb") as file:
            yield file


class Archive(Folder):
    """The regular files in a tar archive, compressed or not, or in a zip archive."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = existing_file(path)
        self.members: dict[PurePath, Any]
        try:
            if path.suffix.lower() == ".zip":
                with zipfile.ZipFile(path) as zipped:
                    self.members = {PurePath(item.filename): item for item in zipped.infolist() if not item.is_dir()}
            else:
                with tarfile.open(path) as tar:
                    self.members = {PurePath(item.name): item for item in tar if item.isfile()}
        except PermissionError:
            raise
        except (*READ_ERRORS, ValueError):
            raise RisceError(f"{path} is not a whole SigMF archive; copy it again") from None

    def with_suffix(self, suffix: str) -> list[PurePath]:
        # macOS packs a "._" file beside each real one.
        return [name for name in self.members if name.suffix.lower() == suffix and not name.name.startswith("._")]

    def find(self, name: PurePath) -> PurePath | None:
        # A collection lies at the top of an archive, and each of its recordings may have its own folder.
        candidates = name, name.parent / name.stem / name.name
        return next((other for wanted in candidates for other in self.members if _alike(other, wanted)), None)

    def size(self, name: PurePath) -> int:
        member = self.members[name]
        return int(member.size if isinstance(member, tarfile.TarInfo) else member.file_size)

    def label(self, name: PurePath) -> str:
        return f"{name} in {self._path}"

    @contextmanager
    def open(self, name: PurePath) -> Iterator[Any]:
        # Each reader has its own handle, since going back in a compressed archive means starting again.
        member = self.members[name]
        if isinstance(member, tarfile.TarInfo):
            with tarfile.open(self._path) as tar:
                yield tar.extractfile(member)
        else:
            with zipfile.ZipFile(self._path) as zipped, zipped.open(member) as file:
                yield file


def _alike(one: PurePath, other: PurePath) -> bool:
    return (one.parent, one.stem, one.suffix.lower()) == (other.parent, other.stem, other.suffix.lower())
