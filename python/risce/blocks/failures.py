"""Errors inside blocks. Left alone, one would end only its own thread, and `wait()` would hang."""

import atexit
import functools
import os
import sys
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from risce._errors import RisceError

WORK_DONE = -1
_Method = TypeVar("_Method", bound=Callable[..., Any])
_failures: list[RisceError] = []


def guarded(method: _Method) -> _Method:
    """Record an exception from a block's method, and end the block, which drains the flowgraph."""

    @functools.wraps(method)  # GNU Radio finds message handlers by name.
    def wrapper(block: Any, *arguments: Any) -> Any:
        if block.failed:
            return WORK_DONE
        try:
            return method(block, *arguments)
        except Exception as error:
            block.failed = True
            cause = str(error) if isinstance(error, RisceError | OSError) else f"{type(error).__name__}: {error}"
            failure = RisceError(f"{block.name()} failed: {cause}")
            failure.__cause__ = error
            _failures.append(failure)
            return WORK_DONE

    return wrapper  # type: ignore[return-value]


def first_failure() -> RisceError | None:
    return _failures[0] if _failures else None


def raise_failure() -> None:
    """Raise the first error that a block has met since the last call, if there is one."""
    if failure := first_failure():
        _failures.clear()
        raise failure


@atexit.register
def _exit_on_unclaimed_failure() -> None:
    """A script from Companion never asks, and must not look as if it had succeeded."""
    if failure := first_failure():
        exit_at_once(str(failure))


def exit_at_once(message: str) -> NoReturn:
    """End the process with status 1, which `sys.exit` cannot do from another thread or from `atexit`."""
    print(f"gr-risce: {message}", file=sys.stderr, flush=True)
    try:
        sys.stdout.flush()
    finally:
        os._exit(1)
