"""The decorator for compiled kernels: cached on disk, with the GIL released."""

import hashlib
import logging
import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Everything but the flags that would optimise away the checks for NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` with Numba on first use."""
    default_folder = numba.config.CACHE_DIR
    folder = _cache_folder(function.__module__)
    numba.config.CACHE_DIR = folder
    try:
        return numba.njit(cache=bool(folder), nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = default_folder


@cache
def _cache_folder(module: str) -> str:
    """A writable folder named after all the source that goes into a module's kernels; "" if there is none.

    Numba watches only the kernel's own file, so it would go on running old code from the files it calls.
    """
    name = f"{module}-{hashlib.sha256(''.join(_sources(module)).encode()).hexdigest()[:12]}"
    beside = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__")
    with suppress(OSError):
        (beside / name).mkdir(parents=True, exist_ok=True)
    if os.access(beside / name, os.W_OK):
        for outdated in set(beside.glob(f"{module}-*")) - {beside / name}:
            shutil.rmtree(outdated, ignore_errors=True)
        return str(beside / name)
    try:
        own = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gr-risce" / name
        for path in () if own.exists() else (beside / name).glob("*/*.nb?"):
            (own / path.parent.name).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, own / path.parent.name / path.name)
        own.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return ""
    return str(own) if os.access(own, os.W_OK) else ""


def _sources(module: str) -> Iterator[str]:
    """A module's text, then that of the modules it imports: all the way down through those with kernels."""
    waiting = [module]
    seen = {module}
    while waiting:
        yield (text := Path(str(sys.modules[waiting.pop()].__file__)).read_text(encoding="utf-8"))
        if re.search(r"^@(compiled|intrinsic|register_jitable)", text, re.MULTILINE):
            imported = sorted(set(re.findall(r"^from (risce\S*) import", text, re.MULTILINE)) - seen)
            waiting += imported
            seen.update(imported)


class _Notice(event.Listener):
    """Says once why the wait is long."""

    given = False

    def on_start(self, happening: Any) -> None:
        if not self.given and happening.data["dispatcher"].py_func.__module__.startswith("risce."):
            self.given = True
            logging.getLogger("risce").info("compiling for this processor, once; it can take two minutes")

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Notice())
