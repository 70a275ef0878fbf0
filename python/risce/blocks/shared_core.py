"""Keeping a flowgraph's Python blocks on one core while their calls are short.

Python runs one thread at a time, and NumPy hands that turn over in almost every operation. Between cores each handover
must wake a processor, which takes longer than the operation did. On one core, a block runs on until its call is done.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from risce.blocks.membership import Members, members_of, outermost

# Compiled code that runs for this long gains more from another core than the handovers cost.
_LONG_CALL_SECONDS = 0.012
# The newest call's share in that time, so that one long call among short ones moves nothing.
_NEWEST_SHARE = 0.3
# In a thread's line of statistics, counted from after its name.
_CORE_FIELD = 36


class SharedCore:
    """Made in a block's own thread. A block that the user has given cores or a priority is left alone."""

    def __init__(self, block: Any) -> None:
        members = members_of(outermost(block))
        self._all_cores = os.sched_getaffinity(0)
        self._home = self._all_cores
        self._is_home = False
        self._seconds = 0.0
        is_ordinary = os.sched_getscheduler(0) == os.SCHED_OTHER and block.thread_priority() <= 0
        if members and is_ordinary and not block.processor_affinity():
            with suppress(OSError):  # A container may forbid this, which only costs time.
                # A thread that wakes then waits for the running one, which has Python's turn anyway.
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                self._home = {_core_of(members)}
        self.note_call(0.0)

    def note_call(self, seconds: float) -> None:
        """A block whose calls spend long in compiled code may use any core, until that ends."""
        self._seconds += _NEWEST_SHARE * (seconds - self._seconds)
        belongs_home = self._seconds < _LONG_CALL_SECONDS
        if belongs_home != self._is_home and self._home != self._all_cores:
            self._is_home = belongs_home
            with suppress(OSError):
                os.sched_setaffinity(0, self._home if belongs_home else self._all_cores)


def _core_of(members: Members) -> int:
    """That of the first block to ask. The system starts a thread on the core that has least to do."""
    fields_after_name = Path("/proc/thread-self/stat").read_text().rpartition(")")[2].split()
    if members.core is None:
        members.core = int(fields_after_name[_CORE_FIELD])
    return members.core
