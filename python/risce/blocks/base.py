"""What all gr-risce blocks share."""

import ctypes
import gc
import itertools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from threadpoolctl import threadpool_limits

from gnuradio import gr
from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.failures import guarded
from risce.link import Link
from risce.network import pmt_wire
from risce.sync.clock import SampleClock

FRAME_TAG = "risce_frame"
GAP_TAG = "risce_gap"
# A call to a Python block costs as much as tens of thousands of samples do.
SAMPLE_BUFFER = 131072
_RECORD_BUFFER_BYTES = 2**22

# The scheduler holds no reference to a Python block, and would go on calling one that was freed.
_in_use: set["Block"] = set()
# Finished blocks hold shared memory, which the system rations, and Python sees no reason to collect them.
_made = itertools.count(1)
_COLLECT_EVERY = 100


def to_pmt(value: Any) -> Any:
    return pmt.deserialize_str(pmt_wire.encode(value))


def from_pmt(value: Any) -> Any:
    return pmt_wire.decode(pmt.serialize_str(value))[0]


def record_port(dtype: np.dtype[Any]) -> tuple[type, int]:
    """The port type of a stream of records: a vector of bytes."""
    return np.uint8, dtype.itemsize


def as_records(items: Array, dtype: np.dtype[Any]) -> Array:
    return items.reshape(-1).view(dtype)


def checked_link(link: Link) -> Link:
    if not isinstance(link, Link):
        raise RisceError(f"a block takes a risce.Link, not {type(link).__name__}; use risce.Link.load(path)")
    return link


class Block(gr.basic_block):
    """A block whose errors end the run. Subclasses write `process`, `on_start` and `on_stop`."""

    def __init__(self, name: str, inputs: Any, outputs: Any) -> None:
        gr.basic_block.__init__(self, name=name, in_sig=inputs, out_sig=outputs)
        self.failed = False
        self._thread_state: tuple[int, int] | None = None
        self.owner: object = None
        """A hierarchical block that must live as long as this one."""
        self.set_tag_propagation_policy(gr.TPP_DONT)
        _in_use.add(self)
        if next(_made) % _COLLECT_EVERY == 0:
            gc.collect()

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        """As `general_work`."""
        raise NotImplementedError

    def on_start(self) -> None:
        """Open sockets and start threads here, not in the constructor."""

    def on_stop(self) -> None:
        """Called once the block's thread ends, even after an error."""

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    @guarded
    def general_work(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        return self.process(inputs, outputs)

    def start(self) -> bool:
        _in_use.add(self)
        self.failed = False
        # GNU Radio would build and destroy a Python thread state around every call, which costs more than most calls.
        self._thread_state = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        guarded(type(self).on_start)(self)
        return True

    def stop(self) -> bool:
        self.failed = False
        guarded(type(self).on_stop)(self)
        if self._thread_state and self._thread_state[0] == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._thread_state[1])
            self._thread_state = None
        _in_use.discard(self)
        return True

    def buffer_at_least(self, items: int) -> None:
        # Port by port, since the call for all ports writes to the log.
        for port in range(self.output_signature().max_streams()):
            self.set_min_output_buffer(port, items)

    def buffer_records(self, dtype: np.dtype[Any]) -> None:
        self.buffer_at_least(min(max(_RECORD_BUFFER_BYTES // dtype.itemsize, 4), 256))

    def add_input(self, port: str, handler: Callable[[Any], Any]) -> None:
        """Register a message input. The handler is a method of this block, marked `@guarded`."""
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), handler)

    def add_output(self, port: str) -> None:
        self.message_port_register_out(pmt.intern(port))

    def is_connected(self, port: str) -> bool:
        return not pmt.is_null(self.message_subscribers(pmt.intern(port)))

    def publish(self, port: str, value: Any) -> None:
        self.message_port_pub(pmt.intern(port), to_pmt(value))

    def tags(self, key: str, count: int, port: int = 0) -> list[tuple[int, Any]]:
        """The position in this call, and the PMT, of each tag with `key` on the first `count` items of an input."""
        first = self.nitems_read(port)
        found = self.get_tags_in_range(port, first, first + count, pmt.intern(key))
        return sorted(((tag.offset - first, tag.value) for tag in found), key=lambda tag: tag[0])

    def gaps(self, clock: SampleClock, first: int, count: int) -> dict[int, int]:
        """The samples lost (0 if unknown) before positions in this call, whose first sample is number `first`."""
        stamps = {first + at: from_pmt(value) for at, value in self.tags("rx_time", count)}
        told = {first + at: max(int(from_pmt(value)), 0) for at, value in self.tags(GAP_TAG, count)}
        return {position - first: lost for position, lost in clock.gaps(stamps, told).items()}

    def tag(self, position: int, key: str, value: Any) -> None:
        """Put the PMT `value` on output 0, at a position in this call."""
        self.add_item_tag(0, self.nitems_written(0) + position, pmt.intern(key), value)


def is_in_use(block: Block) -> bool:
    """False once the scheduler has stopped `block`."""
    return block in _in_use


def limit_blas_threads() -> None:
    """The scheduler has a thread for each block already; BLAS's own would fight them."""
    threadpool_limits(1, user_api="blas")
