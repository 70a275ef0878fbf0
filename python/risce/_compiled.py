"""The decorator for compiled kernels: cached on disk, with the GIL released."""

import ast
import hashlib
import os
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from risce._dispatchers import make_kernel, make_part
from risce._progress import Progress

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).absolute().parent
# Parsing only these statements, and not whole files, keeps the start quick.
_IMPORT = re.compile(r"^(?:from|import) (?:risce|\.)[^(\n]*(?:\([^)]*\))?", re.MULTILINE)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` with Numba on first use."""
    if numba.config.DISABLE_JIT:
        return function
    kernel = make_kernel(function)
    if folder := _cache_folder(function.__module__):
        default_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder
        try:
            kernel.enable_caching()
        finally:
            numba.config.CACHE_DIR = default_folder
    return kernel


def compiled_in_kernels(function: _Function) -> _Function:
    """Compile `function` into the kernels that call it. Called from Python, it stays Python."""
    if numba.config.DISABLE_JIT:
        return function
    part = make_part(function)
    # Numba's type holds the part only weakly.
    vars(function).update(_part=part, _numba_type_=numba.typeof(part))
    return function


def borrowing(function: _Function) -> _Function:
    """Mark a function that only works in arrays it is given, so that it is compiled without counting references.

    Counting is slow to compile, and takes a fifth of a small kernel's time. Such a function cannot allocate or return
    an array. It must not call one that returns a new array either, since nothing would free that.
    """
    vars(function).update(is_borrowing=True)
    return function


@cache
def _cache_folder(module: str) -> str | None:
    """A writable folder named after all the source that goes into a module's kernels, if there is one.

    Numba watches only the kernel's own file, so it would go on running old code from the files it calls.
    """
    folder = _cache_root() / f"{module}-{_digest(''.join(map(_source, sorted(_dependencies(module)))))}"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        return _private_copy(folder)
    for outdated in set(folder.parent.glob(f"{module}-*")) - {folder}:
        shutil.rmtree(outdated, ignore_errors=True)
    return str(folder)


def _cache_root() -> Path:
    """Other copies of gr-risce may share NUMBA_CACHE_DIR, and what is outdated here may be current there."""
    if shared := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(shared) / f"risce.{_digest(str(_PACKAGE))}"
    return _PACKAGE / "__pycache__"


def _private_copy(read_only: Path) -> str | None:
    """A folder in the user's cache, begun with the kernels that the installation has."""
    try:
        own = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gr-risce" / read_only.name
        if not own.exists():
            for path in read_only.glob("*/*.nb?"):
                (own / path.parent.name).mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, own / path.parent.name / path.name)
        own.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(own) if os.access(own, os.W_OK) else None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def _dependencies(module: str) -> set[str]:
    """The module and all that it imports from this package, however indirectly. Even a constant is compiled in."""
    found = {module}
    waiting = [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def _imports(module: str) -> set[str]:
    names = set()
    for statement in ast.parse("\n".join(_IMPORT.findall(_source(module)))).body:
        if isinstance(statement, ast.Import):
            names |= {alias.name for alias in statement.names}
        elif isinstance(statement, ast.ImportFrom):
            parents = module.split(".")[: -statement.level] if statement.level else []
            home = ".".join(filter(None, [*parents, statement.module]))
            # Each name may be a module itself, as in `from package import module`.
            names |= {home, *(f"{home}.{alias.name}" for alias in statement.names)}
    return set(filter(_source, names))


@cache
def _source(module: str) -> str:
    """A module's text; none if the name is not a module's."""
    path = _PACKAGE.parent.joinpath(*module.split("."))
    for candidate in (path.with_suffix(".py"), path / "__init__.py"):
        if candidate.is_file():
            return candidate.read_text(encoding="utf-8")
    return ""


event.register("numba:compile", Progress())
