"""All that gr-risce does because of how GNU Radio 3.10 treats Python blocks, each with its reason.

Numbers are those of GNU Radio's own bug reports. Nothing else in gr-risce holds state for the whole process.
"""

import atexit
import ctypes
import gc
import os
import sys
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from gnuradio import gr
from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.membership import Members, add_member, add_members, members_of

# Keeping blocks alive (#8137). The scheduler holds no reference to a Python block, and calls one that was freed.
# Nor does GNU Radio tell a block what it is connected to: all that `connect` does is ask for `to_basic_block()`.


def note_connection(block: Any) -> None:
    """Call this from `to_basic_block`. If a `connect` is asking, its container keeps `block` from now on."""
    frame: FrameType | None = sys._getframe(2)
    if frame and frame.f_code.co_name == "<listcomp>":
        frame = frame.f_back
    if frame is None or frame.f_code.co_name != "wrapped" or frame.f_globals is not _CONNECT_GLOBALS:
        return
    call = frame.f_locals
    container = call["self"]
    members = watched_members(container)
    # A message's reader is noted too, whoever wrote it, so that its backlog can be bounded.
    for end in (block, call.get("dst")):
        if end is None or end is container:
            continue
        add_member(container, end)
        if "disconnect" in call["func"].__name__:
            members.disconnected.add(id(end))


_CONNECT_GLOBALS = gr.hier_block2.connect.__globals__


def watched_members(container: Any) -> Members:
    """The first call for a container also arranges that it outlives its members' threads."""
    if members := members_of(container):
        return members
    if isinstance(container, gr.top_block):
        weakref.finalize(container, _stop_abandoned, container._impl)
        _collect_finished_flowgraphs()
    else:
        container.to_basic_block = partial(_hierarchy_as_basic_block, weakref.ref(container))
    return add_members(container)


def _hierarchy_as_basic_block(reference: "weakref.ref[Any]") -> Any:
    hierarchy: Any = reference()
    note_connection(hierarchy)
    return hierarchy._impl.to_basic_block()


def _stop_abandoned(top_block: Any) -> None:
    """A top block's destructor waits for its threads while it holds the GIL, which Python blocks need in order to end.

    The garbage collector may be running in one of those very threads, so another does the waiting.
    """

    def stop() -> None:
        gr.gr_python.top_block_stop_unlocked(top_block)
        wait_without_signals(top_block)

    if threading.main_thread().is_alive():
        # Any thread but a daemon takes a lock as it starts, and the collector may have interrupted that lock's holder.
        waiter = threading.Thread(target=stop, name="risce abandoned flowgraph", daemon=True)
        waiter.start()
        _waiters.add(waiter)
    else:
        stop()


_waiters: "weakref.WeakSet[threading.Thread]" = weakref.WeakSet()


@atexit.register
def _join_waiters() -> None:
    for waiter in list(_waiters):
        waiter.join()


def wait_without_signals(top_block: Any) -> None:
    """`wait()` for a thread other than the main one. GNU Radio's own starts a further thread, and polls it."""
    gr.gr_python.top_block_wait_unlocked(top_block)


# About a dozen flowgraphs. Each buffer is a piece of shared memory, which the system rations.
_MANY_BUFFERS = 256


def _collect_finished_flowgraphs() -> None:
    """Python does not see the buffers' size, and so sees no reason to collect the blocks that hold them."""
    if gr.buffer_ncurrently_allocated() > _MANY_BUFFERS:
        gc.collect()


class ThreadHold:
    """Made in a block's `start` and released in its `stop`, which the scheduler calls in the block's own thread.

    It keeps the block alive while its top block is being freed. It also keeps the thread's Python state, which GNU
    Radio would build and destroy around every call, at more than most calls cost.
    """

    def __init__(self, block: Any) -> None:
        self._thread = threading.get_ident()
        self._state = ctypes.pythonapi.PyGILState_Ensure()
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(block))

    def release(self, block: Any) -> None:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(block))
        if self._thread == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._state)


# Buffers.


_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_memory_at = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_WRITABLE = 0x200


def port_arrays(capsules: Sequence[Any], signature: Any, counts: Sequence[int]) -> list[Array]:
    """The scheduler's buffers as arrays.

    GNU Radio's own way defines a class for each port in each call. That takes longer than most calls, and the garbage
    collector later stops every thread to clear those classes away.
    """
    ports = zip(capsules, signature.port_types(len(capsules)), counts, strict=True)
    return [
        np.frombuffer(_memory_at(_address_in(capsule, None), count * dtype.itemsize, _WRITABLE), dtype)
        for capsule, dtype, count in ports
    ]


def ask_for_buffers(block: Any, items: int) -> None:
    """Port by port, since the call for all ports writes to the log."""
    for port in range(block.output_signature().max_streams()):
        block.set_min_output_buffer(port, items)


def keep_buffer_sizes(block: Any) -> None:
    """A start turns each buffer's size into a cap, and with any cap the next start gives only the default (#6706).

    A buffer below the size that the block asked for has the user's own cap, which stays.
    """
    for port in range(block.detail().noutputs()):
        if 0 < block.min_output_buffer(port) <= block.max_output_buffer(port):
            block.set_max_output_buffer(port, -1)


def wait_for_room(block: Any, share: float) -> None:
    """Have a started block called only once this share of its buffer is free.

    A fixed number would end the flowgraph, with only a line in the log, when the user caps the buffer (#3930).
    """
    smallest = min(_buffer_size(block, port) for port in range(block.detail().noutputs()))
    block.set_min_noutput_items(int(share * smallest))


def _buffer_size(block: Any, port: int) -> int:
    """At least. GNU Radio 3.10.12 no longer turns the size into a cap, and gives what the block asked for."""
    cap = block.max_output_buffer(port)
    return cap if cap > 0 else block.min_output_buffer(port)


def free_with_its_owner(hierarchy: Any, own_connections: list[tuple[Any, str, Any, str]]) -> None:
    """A hierarchical block's message port makes it refer to itself, and GNU Radio would never free its buffers."""
    weakref.finalize(hierarchy, _disconnect, hierarchy._impl, own_connections).atexit = False


def _disconnect(block: Any, connections: list[tuple[Any, str, Any, str]]) -> None:
    while connections:
        # The connection is gone by the time GNU Radio complains that an input has no subscribers.
        with suppress(RuntimeError, ValueError):
            block.primitive_msg_disconnect(*connections.pop())
    block.disconnect_all()


# Errors. `wait()` returns as if all were well after a block has failed (#7812), so a program has to ask.

unclaimed_failures: list[RisceError] = []
"""`raise_failure()` may be called with no flowgraph, and after that flowgraph is gone. No flowgraph reads this."""


@atexit.register
def _exit_on_unclaimed_failure() -> None:
    """A program that never asks must not look as if it had succeeded."""
    if unclaimed_failures:
        exit_at_once(str(unclaimed_failures[0]))


def exit_at_once(message: str) -> NoReturn:
    """End the process with status 1, which `sys.exit` cannot do from another thread or from `atexit`."""
    print(f"gr-risce: {message}", file=sys.stderr, flush=True)
    try:
        sys.stdout.flush()
    finally:
        os._exit(1)


def shorten_errors_in_this_script() -> None:
    """Print a RisceError as one line. This is only for a process that is one of Companion's generated scripts.

    Such a script builds its blocks outside any `try`, and PyQt aborts on an error in a slider's callback unless the
    hook has been replaced.
    """
    usual = sys.excepthook

    def report(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        if isinstance(error, RisceError):
            print(f"gr-risce: {error}", file=sys.stderr)
        else:
            usual(kind, error, traceback)

    sys.excepthook = report
