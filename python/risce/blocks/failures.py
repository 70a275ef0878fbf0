"""Errors inside blocks. Left alone, one would end only its own thread, and `wait()` would hang."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from risce._errors import RisceError
from risce.blocks.membership import members_of, outermost
from risce.blocks.workarounds import unclaimed_failures

WORK_DONE = -1
_Method = TypeVar("_Method", bound=Callable[..., Any])


def guarded(method: _Method) -> _Method:
    """Record an exception from a block's method, and end the block, which drains the flowgraph."""

    @functools.wraps(method)  # GNU Radio finds message handlers by name.
    def wrapper(block: Any, *arguments: Any) -> Any:
        if block.failed:
            return WORK_DONE
        try:
            return method(block, *arguments)
        except Exception as error:
            fail(block, error)
            return WORK_DONE

    return wrapper  # type: ignore[return-value]


def fail(block: Any, error: Exception) -> None:
    block.failed = True
    cause = str(error) if isinstance(error, RisceError | OSError) else f"{type(error).__name__}: {error}"
    failure = RisceError(f"{block.name()} failed: {cause}")
    failure.__cause__ = error
    unclaimed_failures.append(failure)
    if members := members_of(outermost(block)):
        members.failures.append(failure)
    announce_end(block)


def announce_end(block: Any) -> None:
    """Tell whoever runs the block's flowgraph that it has no more to do."""
    members = members_of(outermost(block))
    listeners = members.on_end if members else []
    for listener in listeners:
        listener()


def first_failure(top_block: Any) -> RisceError | None:
    members = members_of(top_block)
    return members.failures[0] if members and members.failures else None


def raise_failure(top_block: Any = None) -> None:
    """Raise the first error that a block has met since the last call: in `top_block`, or else in any flowgraph."""
    if top_block is None:
        source = unclaimed_failures
    else:
        members = members_of(top_block)
        source = members.failures if members else []
    claimed = source.copy()
    for failure in claimed:
        source.remove(failure)
        if failure in unclaimed_failures:
            unclaimed_failures.remove(failure)
    if claimed:
        raise claimed[0]
