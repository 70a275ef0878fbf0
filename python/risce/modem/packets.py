"""Packets of any length in bursts of any length. On air a packet is its length, its bytes and a CRC."""

import struct
from collections import deque
from typing import NamedTuple

from risce.modem.header import CHECK, NUMBERS, Header, checked, with_check

MOST_PACKET_BYTES = 2**16 - 1
"""Enough for any UDP datagram."""
_LENGTH = struct.Struct(">H")
_OVERHEAD = _LENGTH.size + CHECK.size


class Load(NamedTuple):
    """One burst's bytes, with the fields of `Header` that describe them."""

    data: bytes
    rest: int
    number: int


class PacketQueue:
    """One user's packets, up to `capacity` bytes. One that is refused takes a number too, so the user counts it."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._packets: deque[bytes] = deque()
        self._unsent = b""  # of the packet that the last burst cut short
        self._begun = 0
        self.waiting_bytes = 0
        self.refused = 0

    def __len__(self) -> int:
        return len(self._packets) + bool(self._unsent)

    @property
    def finished(self) -> int:
        """The packets that have been sent to their last byte, or refused."""
        return self._begun + self.refused - bool(self._unsent)

    def has_room(self, size: int) -> bool:
        """An empty queue takes a packet of any size, or a long one could never be sent."""
        return not self.waiting_bytes or self.waiting_bytes + size + _OVERHEAD <= self._capacity

    @property
    def room(self) -> int:
        return max(self._capacity - self.waiting_bytes, 0)

    def add(self, packet: bytes) -> None:
        if len(packet) > MOST_PACKET_BYTES or not self.has_room(len(packet)):
            self.refused += 1
            return
        self._packets.append(with_check(_LENGTH.pack(len(packet)) + packet))
        self.waiting_bytes += len(packet) + _OVERHEAD

    def take(self, most: int) -> Load:
        """The next `most` bytes, or all that there are."""
        rest = min(len(self._unsent), most)
        number = self._begun + self.refused
        data = bytearray(self._unsent)
        while self._packets and len(data) < most:
            data += self._packets.popleft()
            self._begun += 1
        self._unsent = bytes(data[most:])
        self.waiting_bytes -= min(len(data), most)
        return Load(bytes(data[:most]), rest, number)


class Totals(NamedTuple):
    """A user's packets so far."""

    delivered: int = 0
    delivered_bytes: int = 0
    lost: int = 0


class PacketAssembler:
    """Puts a user's packets together again. Each that the base station has numbered ends up delivered or lost."""

    def __init__(self) -> None:
        self._partial = b""
        self._next: int | None = None
        self._begun = 0
        self.totals = Totals()

    def add(self, header: Header, data: bytes) -> list[bytes]:
        """The intact packets that end in this burst."""
        self._count_up_to(header.number)
        earlier = self._finish_partial(data[: header.rest], may_go_on=0 < header.rest == len(data))
        new = self._split(data[header.rest :])
        # A damaged length hides how many packets follow it. They count as one, until the next header tells.
        has_others = sum(len(packet) + _OVERHEAD for packet in new) < len(data) - header.rest
        self._count_up_to((header.number + len(new) + has_others) % NUMBERS)
        packets = earlier + new
        delivered = self.totals.delivered + len(packets)
        lost = self._begun - delivered - bool(self._partial)
        self.totals = Totals(delivered, self.totals.delivered_bytes + sum(map(len, packets)), max(lost, 0))
        return packets

    def _finish_partial(self, rest: bytes, may_go_on: bool) -> list[bytes]:
        framed = self._partial + rest if self._partial else b""
        self._partial = b""
        if len(framed) >= _framed_size(framed):
            return self._split(framed[: _framed_size(framed)])
        if may_go_on:
            self._partial = framed
        return []

    def _split(self, data: bytes) -> list[bytes]:
        """The intact packets in bytes that begin with one. If the last is cut short, it is kept for the next burst."""
        packets = []
        position = 0
        while position < len(data):
            end = position + _framed_size(data[position : position + _LENGTH.size])
            if end > len(data):
                self._partial = data[position:]
            elif (body := checked(data[position:end])) is not None:
                packets.append(body[_LENGTH.size :])
            position = end
        return packets

    def _count_up_to(self, number: int) -> None:
        """A number that goes backwards comes from a base station that has started again, from 0."""
        step = (number - (self._next or 0)) % NUMBERS
        self._begun += step if step < NUMBERS // 2 or self._next is None else number
        self._next = number


def _framed_size(start: bytes) -> int:
    """That of the packet which begins with these bytes. While its length is cut short, the least that it can be."""
    return _OVERHEAD + (_LENGTH.unpack_from(start)[0] if len(start) >= _LENGTH.size else 0)
