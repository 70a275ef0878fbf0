"""What a burst says of itself, in the sturdiest scheme."""

import struct
import zlib
from typing import NamedTuple

from risce.modem.schemes import SCHEMES, Scheme

_FIELDS = struct.Struct(">BbHHI")
CHECK = struct.Struct("<I")
"""The CRC-32 after a header or a packet, as GNU Radio's CRC blocks write it."""
HEADER_BYTES = _FIELDS.size + CHECK.size
NUMBERS = 2**32
"""Packets are numbered modulo this."""
_STEPS_PER_DB = 2


def with_check(data: bytes) -> bytes:
    return data + CHECK.pack(zlib.crc32(data))


def checked(data: bytes) -> bytes | None:
    """`data` without its CRC; None if that is wrong."""
    body = data[: -CHECK.size]
    return body if with_check(body) == data else None


class Header(NamedTuple):
    """A burst's bytes are the rest of an earlier packet, and then new packets. The last may be cut short."""

    scheme: Scheme
    predicted_sinr_db: float
    size: int
    """The bytes in the burst."""
    rest: int
    """How many of them belong to an earlier packet."""
    number: int
    """That of the next packet to begin."""

    def to_bytes(self) -> bytes:
        steps = min(max(round(_STEPS_PER_DB * self.predicted_sinr_db), -128), 127)
        return with_check(_FIELDS.pack(SCHEMES.index(self.scheme), steps, self.size, self.rest, self.number % NUMBERS))


def read_header(data: bytes) -> Header | None:
    """None if it is damaged, or names a scheme that this release does not know."""
    if (body := checked(data)) is None:
        return None
    scheme, steps, size, rest, number = _FIELDS.unpack(body)
    if scheme >= len(SCHEMES) or rest > size:
        return None
    return Header(SCHEMES[scheme], steps / _STEPS_PER_DB, size, rest, number)
