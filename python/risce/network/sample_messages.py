"""One message of gr-zeromq's stream sinks: an optional header with tags, then vectors of K samples."""

import struct
from typing import Any, NamedTuple

import numpy as np

from risce._errors import RisceError
from risce.link import Link
from risce.model.channels import Channels
from risce.model.frame_context import context_from_tag
from risce.network import pmt_wire

_HEADER = struct.Struct("<HBQQ")
_TAG_OFFSET = struct.Struct("<Q")
_MAGIC = 0x5FF0
_VERSION = 1
# Far more than a radio puts in one message, and few enough to read without stalling.
_MAX_TAGS = 2**14
# One message of bare samples in 16 million starts as a header does. Its tag count then gives it away.
_IMPOSSIBLE_TAGS = 2**32
# Numbers from the network must leave room for sums within int64.
NUMBER_LIMIT = 2**62
# Each value is read in Python, so a tag of millions would stall the receiver. An array counts as one.
_MAX_TAG_VALUES = 4096
# Powers of the true channels, and their ratios to the noise, must stay within single precision.
_SMALLEST = 1e-15
_LARGEST = 1e9


class SampleMessage(NamedTuple):
    """A message taken apart, with nothing yet checked against the link."""

    offset: int | None
    """The first vector's number, as the sender counts; None in a message without a header."""
    tags: list[tuple[int, Any, Any]]
    """Each one's position in this message, key and value."""
    payload: memoryview


def split_message(data: bytes | bytearray) -> SampleMessage:
    view = memoryview(data)
    if len(data) < _HEADER.size:
        return SampleMessage(None, [], view)
    magic, version, offset, count = _HEADER.unpack_from(data)
    if magic != _MAGIC or version != _VERSION or count >= _IMPOSSIBLE_TAGS:
        return SampleMessage(None, [], view)
    position = _HEADER.size
    tags = []
    for _ in range(count):
        if count > _MAX_TAGS or position + _TAG_OFFSET.size > len(data):
            raise RisceError("a message's tags are truncated or too many; check what sends it")
        (at,) = _TAG_OFFSET.unpack_from(data, position)
        key, position = pmt_wire.decode(view, position + _TAG_OFFSET.size, _MAX_TAG_VALUES)
        value, position = pmt_wire.decode(view, position, _MAX_TAG_VALUES)
        _, position = pmt_wire.decode(view, position, _MAX_TAG_VALUES)
        tags.append((at - offset, key, value))
    return SampleMessage(offset, tags, view[position:])


def checked_time(value: Any) -> tuple[int, float] | None:
    """The value of an `rx_time` tag, if it is one."""
    match value:
        case (int(seconds), float(fraction)) if 0 <= seconds < NUMBER_LIMIT and 0 <= fraction <= 1:
            return pmt_wire.Unsigned(seconds), fraction
    return None


def checked_frame(value: Any, link: Link) -> dict[str, Any] | None:
    """The value of a `risce_frame` tag without unknown entries, if it fits `link` and is safe to compute with."""
    context = context_from_tag(value, link.settings) if isinstance(value, dict) else None
    if context is None or max(abs(context.frame), abs(context.pattern)) >= NUMBER_LIMIT:
        return None
    if context.coefficients is not None and np.abs(context.coefficients).max() > _LARGEST:
        return None
    if truth := context.truth:
        # The carrier's truth is also used alone, so the rest of the band cannot vouch for it.
        levels = _levels(truth) + _levels(truth.at_carrier)
        if not np.isnan(context.noise_var):
            levels.append(max(context.noise_var, 0) ** 0.5)
        if not all(_SMALLEST < level < _LARGEST for level in levels):
            return None
    return context.to_tag()


def _levels(truth: Channels) -> list[float]:
    return [np.abs(truth.ris_to_bs).max(), np.abs(truth.users_to_ris).max(), np.abs(truth.direct).max() or 1]
