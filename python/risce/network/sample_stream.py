"""Sample messages as one stream, with every break in it marked and counted."""

from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._words import counted
from risce.link import Link
from risce.network.sample_messages import SampleMessage, checked_frame, checked_time, split_message
from risce.network.subscriber import MAX_PARTS, Event
from risce.sync.clock import LONGEST_GAP_SECONDS, UNKNOWN_GAP

_SAMPLE = np.dtype("<c8")
# Far more than a stock sink sends at once.
_SAMPLE_BYTES = 2**25
# Room for each value of the true channels in a `risce_frame` tag: twice, in double precision.
_TRUTH_VALUE_BYTES = 32
# A filter key is a short word. A longer first part is something else.
_MAX_KEY_BYTES = 255
_COUNTERS = "gaps", "lost_samples", "sender_restarts", "malformed_messages", "oversized_messages", "bad_tags"
# This many messages in a row with one fault show a wrong setting, not an accident.
_PERSISTENT = 8


class Chunk(NamedTuple):
    """The samples of one message, and the tags that go with them."""

    samples: Array
    """(count, K)"""
    lost: int | None
    """The samples missing before these: None if none are, and 0 if the number is unknown."""
    times: list[tuple[int, tuple[int, float]]]
    """The position and value of each `rx_time` tag."""
    frames: list[tuple[int, dict[str, Any]]]
    """The same for `risce_frame`."""


class SampleStream:
    """Checks each message against the link and the one before it, and keeps the counters."""

    def __init__(self, link: Link) -> None:
        self._link = link
        truth_values = link.settings.subcarriers * link.elements * (link.antennas + link.users + 1)
        self.max_bytes = _SAMPLE_BYTES + truth_values * _TRUTH_VALUE_BYTES
        self.counters = dict.fromkeys(_COUNTERS, 0)
        self._fault = ""
        self._repeats = 0
        self._started = False
        self._broken = False
        self.forget_sender()

    @property
    def advice(self) -> str | None:
        """What to put right, while message after message has the same fault."""
        return self._fault if self._fault and self._repeats >= _PERSISTENT else None

    def add(self, received: list[bytes] | Event) -> Chunk | None:
        """The samples in what a `Subscriber` received, if it holds any."""
        if received is Event.DISCONNECTED:
            self.forget_sender()
        elif received is Event.OVERSIZED:
            fault = f"messages exceed {self.max_bytes >> 20} MB or {MAX_PARTS} parts; send shorter ones"
            self._skip("oversized_messages", fault)
        else:
            try:
                return self._accept(self._split(received))
            except RisceError as error:
                self._skip("malformed_messages", str(error))
        return None

    def forget_sender(self) -> None:
        self._restarted = self._started
        self._next_offset: int | None = None
        self._previous: tuple[int, int] | None = None  # the last header's offset, and the bytes of its samples
        self._bare_in_a_row = 0

    def _note(self, fault: str) -> None:
        if fault != self._fault:
            self._fault = fault
            self._repeats = 0
        self._repeats += 1

    def _skip(self, counter: str, fault: str) -> None:
        self.counters[counter] += 1
        self._note(fault)
        # With headers, the next offset will tell whether any samples went with it.
        if self._next_offset is None:
            self._broken = True

    def _split(self, parts: list[bytes]) -> SampleMessage:
        # A PUB Sink with a filter key sends the key as a part of its own.
        if len(parts) > 2 or (len(parts) == 2 and not 0 < len(parts[0]) <= _MAX_KEY_BYTES):
            raise RisceError("messages have several parts; send each block of samples as one")
        if len(parts) == 2 and parts[1].startswith(b'{"') and parts[1].endswith(b"}"):
            raise RisceError("messages hold results, not samples; check the endpoint")
        return split_message(parts[-1])

    def _accept(self, message: SampleMessage) -> Chunk | None:
        antennas = self._link.antennas
        length = self._vector_length(message)
        count, spare = divmod(len(message.payload), antennas * _SAMPLE.itemsize)
        fault = ""
        if length != antennas:
            fault = (
                f"the sender's vectors have {counted(length, 'item')}, "
                f"and the link has {counted(antennas, 'antenna')}; make them equal"
            )
        if spare:
            raise RisceError(fault or f"messages are not vectors of {antennas} complex samples; check the sender")
        if not count:
            return None
        self._bare_in_a_row = self._bare_in_a_row + 1 if message.offset is None else 0
        if self._next_offset is not None and 0 < self._bare_in_a_row < _PERSISTENT:
            raise RisceError("a message lacks the header that the others have; check what sends it")
        self._note(fault)
        samples = np.frombuffer(message.payload, _SAMPLE).reshape(count, antennas)
        chunk = Chunk(samples, self._lost_before(message.offset, count), [], [])
        self._add_tags(chunk, message.tags)
        return chunk

    def _vector_length(self, message: SampleMessage) -> int:
        """The sender's vector length, going by how far the last message moved the offset."""
        if message.offset is None:
            return self._link.antennas
        previous = self._previous
        self._previous = (message.offset, len(message.payload))
        if previous is None or message.offset <= previous[0]:
            return self._link.antennas
        previous_offset, previous_bytes = previous
        length, spare = divmod(previous_bytes, (message.offset - previous_offset) * _SAMPLE.itemsize)
        return length if length and not spare else self._link.antennas

    def _lost_before(self, offset: int | None, count: int) -> int | None:
        expected = self._next_offset
        lost = None
        if offset is not None and expected is not None:
            if offset == 0:
                self._restarted = True
            if jump := offset - expected:
                is_loss = 0 < jump < LONGEST_GAP_SECONDS * self._link.sample_rate
                lost = jump if is_loss else UNKNOWN_GAP
        elif self._started and (self._restarted or self._broken or offset != expected):
            lost = UNKNOWN_GAP
        if lost is not None:
            self.counters["sender_restarts" if self._restarted else "gaps"] += 1
            self.counters["lost_samples"] += lost
        self._next_offset = None if offset is None else offset + count
        self._started = True
        self._restarted = False
        self._broken = False
        return lost

    def _add_tags(self, chunk: Chunk, tags: list[tuple[int, Any, Any]]) -> None:
        times = {}
        for position, key, value in tags:
            if not isinstance(key, str) or key not in ("rx_time", "risce_frame"):
                continue
            checked: Any = checked_time(value) if key == "rx_time" else checked_frame(value, self._link)
            if checked is None or not 0 <= position < len(chunk.samples):
                self.counters["bad_tags"] += 1
            elif key == "rx_time":
                times[position] = checked
            else:
                chunk.frames.append((position, checked))
        chunk.times.extend(sorted(times.items()))
