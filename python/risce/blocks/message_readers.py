"""Keeping message queues bounded. GNU Radio's grow without limit while their reader is slow or stalled."""

import time
from collections.abc import Iterator
from typing import Any

import pmt

from risce.blocks.membership import blocks_in, outermost

# A reader is behind once this much waits for it. That is a few batches of frames, whatever a message's size.
_BEHIND_BYTES = 2**22
_BEHIND_FEWEST = 8
_BEHIND_MOST = 400
# Its oldest messages are dropped at this many times that, which leaves room for the batch in hand.
_DROP_FACTOR = 4
# Another module's block that takes no message for this long may have ended, and is not waited for.
_PATIENCE_SECONDS = 2.0


class Reader:
    """One block's message input, as the block that writes to it sees it."""

    def __init__(self, block: Any, port: Any) -> None:
        self._block = block
        self._port = port
        self._limit = getattr(block, "most_messages", _BEHIND_MOST)
        self._backlog = 0
        self._progress_at = time.monotonic()

    def trim(self, message_bytes: int) -> int:
        """Call this after each message. Returns how many old ones had to go."""
        # The largest message counts, since a port may carry large ones and small ones in turn.
        self._limit = min(self._limit, max(_BEHIND_BYTES // message_bytes, _BEHIND_FEWEST))
        excess = max(self._block.nmsgs(self._port) - _DROP_FACTOR * self._limit, 0)
        for _ in range(excess):
            self._block.delete_head_nowait(self._port)
        return excess

    def is_worth_waiting_for(self) -> bool:
        held = getattr(self._block, "held_messages", None)
        held_messages = held() if held else 0
        before = self._backlog
        self._backlog = self._block.nmsgs(self._port) + held_messages
        if self._backlog < max(self._limit, before):
            self._progress_at = time.monotonic()
        if self._backlog < self._limit:
            return False
        return held_messages > 0 or time.monotonic() - self._progress_at < _PATIENCE_SECONDS


def readers_of(block: Any, port: str) -> Iterator[Reader]:
    """The readers of a running block's message output. Those inside another module's hierarchical block stay hidden."""
    known = {other.alias(): other for other in blocks_in(outermost(block))}
    subscribers = block.message_subscribers(pmt.intern(port))
    for index in range(pmt.length(subscribers)):
        subscriber = pmt.nth(index, subscribers)
        alias = pmt.symbol_to_string(pmt.car(subscriber))
        if alias in known:
            yield Reader(known[alias], pmt.cdr(subscriber))
