"""Reading files as people save them, and writing files so that nothing is lost."""

import codecs
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError

# A larger file is likely the wrong one, and reading it could exhaust a laptop's memory.
MAX_ARRAY_BYTES = 2**30
MAX_TABLE_BYTES = 2**27
# The last rows of a table are enough to show its delimiter.
_SAMPLED_ROWS = 50
# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A comment or a Markdown fence. A spreadsheet's #N/A or #DIV/0! is a spoilt cell, and must not hide its row.
_REMARK = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*|^ *```.*")
# Letters that are no part of a number such as 1e-3+2j, nor of TRUE or FALSE.
_WORD = re.compile(r"\b(?!true\b|false\b)[^\W\d]|\d[^\W\deij]", re.IGNORECASE)
_FILLER = " \t,;|\"'"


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


def read_text(path: str | Path, max_bytes: int) -> str:
    """Return a text file's content with plain line ends, whatever its encoding."""
    try:
        with existing_file(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise RisceError(f"cannot read {path}: {error.strerror}; check its permissions") from None
    if len(data) > max_bytes:
        raise RisceError(f"{path} is larger than the limit of {max_bytes / 2**20:g} MB; is it the right file?")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise RisceError(f"{path} is not a text file; save it as UTF-8 text")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # A byte order mark, and the end mark of DOS.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"\r+\n?", "\n", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def read_table(path: str | Path) -> Array:
    """Return the grid of numbers in a .npy, CSV or text file; it is complex only if the file is."""
    if Path(path).suffix.lower() == ".npy":
        return np.atleast_2d(next(iter(read_arrays(path).values())))
    return parse_table(read_text(path, MAX_TABLE_BYTES), str(path))


def parse_table(text: str, source: str) -> Array:
    """Parse rows of numbers split by commas, semicolons, tabs or spaces, below any title or header."""
    lines = [_REMARK.sub("", line).strip() for line in text.split("\n")]
    # A title may hold any punctuation, so only rows without words tell how all are split.
    filled = [line for line in lines if line.strip(_FILLER)][-_SAMPLED_ROWS:] or [""]
    samples = [line for line in filled if not _WORD.search(line)] or filled[-1:]
    delimiter = next((mark for mark in ";\t|," if any(mark in line for line in samples)), None)
    width = len(_cells(samples[-1], delimiter))
    rows: list[list[complex]] = []
    first_column = 0
    for number, line in enumerate(lines, 1):
        cells = _cells(line, delimiter)[first_column:]
        values = [parse_number(cell) for cell in cells]
        numbers = [value for value in values if value is not None]
        if not rows and len(cells) == width > 2 and cells == ["", *map(str, range(width - 1))]:
            first_column = 1  # pandas numbers the columns and the rows.
            continue
        if not line.strip(_FILLER) or (not rows and _is_heading(line, values, width)):
            continue
        if None in values:
            column = values.index(None)
            problem = f"{cells[column][:40]!r} is not a number" if cells[column] else "the cell is empty"
            raise RisceError(f"{source}, line {number}: {problem}; put a number in column {first_column + column + 1}")
        if rows and len(values) != len(rows[0]):
            raise RisceError(
                f"{source}, line {number}: {len(values)} values where earlier rows have {len(rows[0])}; "
                "make all rows the same length"
            )
        rows.append(numbers)
    if not rows:
        raise RisceError(f"{source} holds no numbers; expected rows split by commas, semicolons or spaces")
    table = np.array(rows)
    return table if table.imag.any() else table.real


def _is_heading(line: str, values: list[complex | None], width: int) -> bool:
    """Whether a line above the first row is a title or a header, and not a row with a spoilt cell."""
    numbers = len(values) - values.count(None)
    if not numbers:
        return bool(_WORD.search(line)) or not re.search(r"\d", line)
    starts_with_words = values[0] is None and bool(_WORD.search(line))
    has_few_numbers = 2 * numbers < width
    return starts_with_words and has_few_numbers and len(values) != width


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = [cell.strip(" \t\"'") for cell in line.split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str) -> complex | None:
    """Parse 0.5, 0,5, 1-2i, or a spreadsheet's TRUE or FALSE."""
    cell = cell.lower().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if cell in ("false", "true"):
        return complex(cell == "true")
    if not re.search(r"\d", cell):
        return None
    unspaced = re.sub(r" *([+-]) *", r"\1", cell)
    try:
        return complex(unspaced.replace("i", "j"))
    except ValueError:
        return None


def read_arrays(path: str | Path, with_text: bool = False) -> dict[str, Array]:
    """Return a .npy, .npz or .mat file's numeric arrays by their lower-case names, and on request its strings."""
    path = existing_file(path)
    readers = {".npy": _read_npy, ".npz": _read_npz, ".mat": _read_mat}
    if path.suffix.lower() not in readers:
        raise RisceError(f"{path} must be a .npy, .npz or .mat file")
    try:
        arrays = readers[path.suffix.lower()](path)
    except RisceError:
        raise
    except Exception as error:  # Damaged files fail inside NumPy, SciPy and zipfile in a dozen ways.
        raise RisceError(f"cannot read {path} as plain arrays of numbers ({error}); save it again") from None
    kinds = "biufcSU" if with_text else "biufc"
    numeric = {
        name.lower(): value
        for name, value in arrays.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in kinds
    }
    if not numeric:
        raise RisceError(f"{path} holds no array of numbers; is it the right file?")
    return numeric


def _read_npy(path: Path) -> dict[str, Array]:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_size(path, mapped.nbytes)
    return {path.stem: np.array(mapped)}


def _read_npz(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _read_mat(path: Path) -> dict[str, Array]:
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        return _read_mat_73(path)
    _check_size(path, sum(16 * np.prod(shape, dtype=float) for _, shape, _ in whosmat(str(path))))
    return loadmat(str(path))


def _read_mat_73(path: Path) -> dict[str, Array]:
    """MATLAB's v7.3 is HDF5, with each array's axes reversed."""
    import h5py

    with h5py.File(path, "r") as file:
        # Links, and data kept elsewhere, would let one file make us open another.
        members = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
        datasets = {
            name: member
            for name, member in members.items()
            if isinstance(member, h5py.Dataset) and not (member.external or member.is_virtual)
        }
        _check_size(path, sum(dataset.nbytes for dataset in datasets.values()))
        # Empty arrays and objects are stored as numbers that are not their content.
        return {
            name: _matlab_array(dataset)
            for name, dataset in datasets.items()
            if "MATLAB_empty" not in dataset.attrs and "MATLAB_object_decode" not in dataset.attrs
        }


def _matlab_array(dataset: Any) -> Array:
    values = np.asarray(dataset[()]).T
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array(["".join(map(chr, row)) for row in values])
    return values


def _check_size(path: Path, size: float) -> None:
    if size > MAX_ARRAY_BYTES:
        raise RisceError(f"{path} holds more than {MAX_ARRAY_BYTES >> 30} GB; keep only the arrays needed")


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
