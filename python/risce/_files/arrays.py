"""The arrays in NumPy's and MATLAB's files."""

import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._files.paths import existing_file

# A larger file is likely the wrong one, and reading it could exhaust a laptop's memory.
MAX_ARRAY_BYTES = 2**30
_OCTAVE_STARTS = (b"# Created by Octave", b"# name:", b"Octave-1-")
_OCTAVE_REFUSAL = "{path} is in one of Octave's own formats; save it again with `save -v7`"


def read_arrays(path: str | Path, with_text: bool = False, with_fields: bool = False) -> dict[str, Array]:
    """Return a .npy, .npz or .mat file's numeric arrays by their lower-case names, and on request its strings.

    The fields of MATLAB's structs are returned on request, and whenever the file holds nothing else.
    """
    path = existing_file(path)
    if path.suffix.lower() not in (".npy", ".npz", ".mat"):
        raise RisceError(f"{path} must be a .npy, .npz or .mat file")
    try:
        arrays = _reader(path)(path)
    except RisceError:
        raise
    except Exception as error:  # Damaged files fail inside NumPy, SciPy and zipfile in a dozen ways.
        raise RisceError(f"cannot read {path} as plain arrays of numbers ({error}); save it again") from None
    kinds = "biufcSU" if with_text else "biufc"
    found = {
        names: value for names, value in _leaves(arrays) if isinstance(value, np.ndarray) and value.dtype.kind in kinds
    }
    if not found:
        raise RisceError(f"{path} holds no array of numbers (cell arrays and struct arrays are not read); save some")
    variables = {names[0]: value for names, value in found.items() if len(names) == 1}
    if variables and not with_fields:
        return variables
    # A field keeps its struct's name only where its own would be ambiguous.
    uses = Counter(names[-1] for names in found)
    return {names[-1] if uses[names[-1]] == 1 else ".".join(names): value for names, value in found.items()}


def _leaves(arrays: dict[str, Any], within: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value, under the names of the structs around it and then its own."""
    for name, value in arrays.items():
        names = (*within, name.lower())
        if isinstance(value, dict):
            yield from _leaves(value, names)
        else:
            yield names, value


def _reader(path: Path) -> Callable[[Path], dict[str, Any]]:
    """The content decides. A file that shows no sign of its format is taken at its suffix."""
    with path.open("rb") as file:
        start = file.read(max(map(len, _OCTAVE_STARTS)))
    if start.startswith(_OCTAVE_STARTS):
        raise RisceError(_OCTAVE_REFUSAL.format(path=path))
    if start.startswith(np.lib.format.MAGIC_PREFIX):
        return _read_npy
    if start.startswith(b"PK"):
        return _read_npz
    if start.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        if start and not start.strip(b"0123456789+-.eE, \t\r\n"):
            raise RisceError(f"{path} is text, which keeps no names of arrays; save it again without -ascii")
        return _read_mat
    return _read_npy if path.suffix.lower() == ".npy" else _read_npz


def _read_npy(path: Path) -> dict[str, Array]:
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    _check_size(path, mapped.nbytes)
    return {path.stem: np.array(mapped)}


def _read_npz(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        _check_size(path, sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _read_mat(path: Path) -> dict[str, Any]:
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        return _read_mat_73(path)
    _check_size(path, sum(16 * np.prod(shape, dtype=float) for _, shape, _ in whosmat(str(path))))
    return {name: _unpacked(value) for name, value in loadmat(str(path)).items()}


def _unpacked(value: Any) -> Any:
    """A single struct as a dict, and anything else as it is."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: _unpacked(value.flat[0][name]) for name in value.dtype.names}
    return value


def _read_mat_73(path: Path) -> dict[str, Any]:
    """MATLAB's v7.3 is HDF5, with each array's axes reversed and a group for each struct."""
    import h5py

    datasets = {}

    def collect(name: str, member: Any) -> None:
        if "OCTAVE_NEW_FORMAT" in member.attrs:
            raise RisceError(_OCTAVE_REFUSAL.format(path=path))
        # MATLAB keeps the content of cells under #refs#.
        if isinstance(member, h5py.Dataset) and not name.startswith("#") and _is_plain(member):
            datasets[name] = member

    arrays: dict[str, Any] = {}
    with h5py.File(path, "r") as file:
        file.visititems(collect)  # It follows no link to another file.
        _check_size(path, sum(dataset.nbytes for dataset in datasets.values()))
        for name, dataset in datasets.items():
            *structs, field = name.split("/")
            holder = arrays
            for struct in structs:
                holder = holder.setdefault(struct, {})
            holder[field] = _matlab_array(dataset)
    return arrays


def _is_plain(dataset: Any) -> bool:
    # Data kept elsewhere would let one file make us open another.
    if dataset.external or dataset.is_virtual:
        return False
    # Empty arrays, objects and sparse matrices are stored as numbers that are not their content.
    is_encoded = "MATLAB_empty" in dataset.attrs or "MATLAB_object_decode" in dataset.attrs
    return not is_encoded and "MATLAB_sparse" not in dataset.parent.attrs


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
