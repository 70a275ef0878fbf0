"""What all gr-risce blocks share."""

import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pmt
from threadpoolctl import ThreadpoolController

from gnuradio import gr
from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks import workarounds
from risce.blocks.failures import guarded
from risce.blocks.membership import forget_departed, outermost
from risce.blocks.message_readers import Reader, readers_of
from risce.blocks.pmts import GAP_TAG, TIME_TAG, from_pmt, serialised_message, symbol
from risce.blocks.shared_core import SharedCore
from risce.link import Link
from risce.sync.clock import UNKNOWN_GAP, SampleClock

# A call to a Python block costs as much as tens of thousands of samples do.
SAMPLE_BUFFER = 131072
# Records wait in buffers of about this size, which hold at least a few and at most a batch's worth.
_RECORD_BUFFER_BYTES = 2**22
_FEWEST_RECORDS = 4
_MOST_RECORDS = 256
# A block that cannot go on sleeps this long. With input waiting, the scheduler would call it again at once.
NAP_SECONDS = 0.01


def record_port(dtype: np.dtype) -> tuple[type, int]:
    """The port type of a stream of records: a vector of bytes."""
    return np.uint8, dtype.itemsize


def records_buffered(dtype: np.dtype) -> int:
    return min(max(_RECORD_BUFFER_BYTES // dtype.itemsize, _FEWEST_RECORDS), _MOST_RECORDS)


def as_records(items: Array, dtype: np.dtype) -> Array:
    return items.reshape(-1).view(dtype)


def sample_ports(count: int) -> list[type]:
    return [np.complex64] * count


def stacked(inputs: Sequence[Array], count: int) -> Array:
    """The first `count` samples of each input, as rows."""
    return np.array([samples[:count] for samples in inputs])


def write_rows(outputs: Sequence[Array], rows: Any, position: int = 0) -> None:
    for output, row in zip(outputs, rows, strict=True):
        output[position : position + len(row)] = row


def checked_link(link: Link) -> Link:
    if not isinstance(link, Link):
        raise RisceError(f"a block takes a risce.Link, not {type(link).__name__}; use risce.Link.load(path)")
    return link


def checked_user(user: int, link: Link) -> int:
    if user not in range(link.users):
        raise RisceError(f"there is no user {user}; users count from 0 to {link.users - 1}")
    return user


def limit_blas_threads() -> None:
    """The scheduler has a thread for each block already; BLAS's own would fight them."""
    _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes longer than making a block does."""
    import scipy.linalg  # noqa: F401  SciPy may bring a BLAS of its own, which is found only once it is loaded.

    return ThreadpoolController()


class Block(gr.basic_block):
    """A block whose errors end the run. Subclasses write `process`, and whichever of the `on_` methods they need.

    The methods that run for every frame call `gateway` directly. GNU Radio reaches it through a failed lookup.
    """

    def __init__(self, name: str, link: Link | None, inputs: Any, outputs: Any) -> None:
        gr.basic_block.__init__(self, name=name, in_sig=inputs, out_sig=outputs)
        self.link: Any = link
        self.failed = False
        self._hold: workarounds.ThreadHold | None = None
        self._has_run = False
        self._input_is_broken = False
        self._readers: dict[str, list[Reader]] = {}
        self._result_ports: list[str] = []
        self._unread_messages = 0
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        """As `general_work`."""
        raise NotImplementedError

    def on_start(self) -> None:
        """Open sockets and start threads here, not in the constructor."""

    def on_resume(self) -> None:
        """Follows `on_start` after a restart or an `unlock()`. Either has emptied all buffers, tags included."""

    def on_stop(self) -> None:
        """Called once the block's thread ends, even after an error."""

    def compiled_seconds(self, seconds: float, made: int) -> float:
        """About how long a call of so many `seconds` ran in compiled code at a stretch; see `SharedCore`."""
        return 0.0

    def link_status(self) -> dict[str, Any]:
        """What this block adds to the status of a link monitor that shares its flowgraph and its link."""
        return {"counters": {"unread_messages": self._unread_messages}} if self._unread_messages else {}

    # What GNU Radio calls.

    def to_basic_block(self) -> Any:
        workarounds.note_connection(self)
        return self.gateway.to_basic_block()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def handle_general_work(self, room: int, counts: list[int], inputs: list[Any], outputs: list[Any]) -> int:
        started = time.thread_time()
        made = self.general_work(
            workarounds.port_arrays(inputs, self.in_sig(), counts),
            workarounds.port_arrays(outputs, self.out_sig(), [room] * len(outputs)),
        )
        if made > 0:
            self._core.note_call(self.compiled_seconds(time.thread_time() - started, made))
        return made

    @guarded
    def general_work(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        for port in self._result_ports:
            if any(reader.is_worth_waiting_for() for reader in self._readers[port]):
                time.sleep(NAP_SECONDS)
                return 0
        return self.process(inputs, outputs)

    def start(self) -> bool:
        self._hold = workarounds.ThreadHold(self)
        self.failed = False
        self._begin_run()
        self._core = SharedCore(self)  # The threads that the block has just started keep every core.
        return True

    @guarded
    def _begin_run(self) -> None:
        if self._has_run and isinstance(top := outermost(self), gr.top_block):
            forget_departed(top)
        self._readers = {port: list(readers_of(self, port)) for port in self._readers}
        self.on_start()
        if self._has_run:
            self._input_is_broken = True
            self.on_resume()
        self._has_run = True

    def stop(self) -> bool:
        self.failed = False
        self._end_run()
        if self._hold:
            self._hold.release(self)
            self._hold = None
        return True

    @guarded
    def _end_run(self) -> None:
        self.on_stop()
        self._readers = {port: [] for port in self._readers}
        workarounds.keep_buffer_sizes(self)

    # Buffers.

    def buffer_at_least(self, items: int) -> None:
        workarounds.ask_for_buffers(self, items)

    def buffer_records(self, dtype: np.dtype) -> None:
        self.buffer_at_least(records_buffered(dtype))

    # Messages.

    def add_input(self, port: str, handler: Callable[[Any], Any]) -> None:
        """Register a message input. The handler is a method of this block, marked `@guarded`."""
        self.message_port_register_in(symbol(port))
        self.set_msg_handler(symbol(port), handler)

    def add_output(self, port: str, carries_results: bool = False) -> None:
        """Register a message output. A slow reader of results holds the block up; elsewhere the newest message wins."""
        self.message_port_register_out(symbol(port))
        self._readers[port] = []
        if carries_results:
            self._result_ports.append(port)

    def is_connected(self, port: str) -> bool:
        return not pmt.is_null(self.gateway.message_subscribers(symbol(port)))

    def publish(self, port: str, value: Any) -> Any:
        """Send `value`, and return it as a PMT."""
        serialised = serialised_message(value)
        message = pmt.deserialize_str(serialised)
        self.gateway.message_port_pub(symbol(port), message)
        for reader in self._readers[port]:
            self._unread_messages += reader.trim(len(serialised))
        return message

    # Tags.

    def tags(self, key: str, count: int, port: int = 0) -> list[tuple[int, Any]]:
        """The position in this call, and the PMT, of each tag with `key` on the first `count` items of an input."""
        first = self.gateway.nitems_read(port)
        found = self.gateway.get_tags_in_range(port, first, first + count, symbol(key))
        return sorted(((tag.offset - first, tag.value) for tag in found), key=lambda tag: tag[0])

    def tag_and_run(self, key: str, count: int, port: int = 0) -> tuple[Any, int]:
        """The value of the first item's tag, or None; and how many of the `count` items come before the next tag."""
        value = None
        for position, found in self.tags(key, count, port):
            if position:
                return value, position
            value = from_pmt(found)
        return value, count

    def tag(self, position: int, key: str, value: Any) -> None:
        """Put the PMT `value` on output 0, at a position in this call."""
        self.gateway.add_item_tag(0, self.gateway.nitems_written(0) + position, symbol(key), value)

    def time_tags(self, count: int) -> tuple[dict[int, Any], dict[int, int]]:
        """The values of the `rx_time` tags and of the `risce_gap` tags on the first `count` samples, by position."""
        stamps = {at: from_pmt(value) for at, value in self.tags(TIME_TAG, count)}
        told = {at: max(int(from_pmt(value)), 0) for at, value in self.tags(GAP_TAG, count)}
        return stamps, told

    def gaps(self, clock: SampleClock, count: int) -> dict[int, int]:
        """Move `clock` over the first `count` samples. Returns the samples lost before each position that has a gap."""
        stamps, told = self.time_tags(count)
        if self._input_is_broken and count:
            told.setdefault(0, UNKNOWN_GAP)
            self._input_is_broken = False
        return clock.follow(count, stamps, told)
