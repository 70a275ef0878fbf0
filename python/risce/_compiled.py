"""The decorator for compiled kernels: cached on disk, with the GIL released."""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Everything but the flags that would optimise away the checks for NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` with Numba on first use."""
    default_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(function.__module__)
    try:
        return numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = default_folder


@cache
def _cache_folder(module: str) -> str:
    """Name the cache after all the source that goes into a module's kernels.

    Numba watches only the kernel's own file, so it would go on running old code from the files it calls.
    """
    digest = hashlib.sha256()
    for name in sorted(_kernel_modules(module, set())):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    base = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent / "__pycache__")
    folder = base / f"{module}-{digest.hexdigest()[:12]}"
    for outdated in base.glob(f"{module}-*"):
        if outdated != folder:
            shutil.rmtree(outdated, ignore_errors=True)
    return str(folder)


def _kernel_modules(module: str, found: set[str]) -> set[str]:
    found.add(module)
    for value in list(vars(sys.modules[module]).values()):
        name = getattr(value, "__module__", None) or ""
        if name.startswith("risce.") and name not in found and {"compiled", "intrinsic"} & set(vars(sys.modules[name])):
            _kernel_modules(name, found)
    return found
