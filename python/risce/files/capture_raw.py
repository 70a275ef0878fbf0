"""Raw files: samples and nothing else, so that their type, rate and order must be given or assumed."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from risce._errors import RisceError, choose
from risce.files.capture_parts import Recording
from risce.files.captures import Stream
from risce.files.folders import Folder
from risce.link import Link

RAW_FORMATS = {"cf32": "<f4", "sc16": "<i2", "cs8": "i1", "cu8": "u1", "cf64": "<f8"}
_OTHER_NAMES = {
    "cf32": ("fc32", "cfile"),
    "sc16": ("cs16", "ci16"),
    "cs8": ("sc8", "ci8", "s8"),
    "cu8": ("uc8", "u8"),
    "cf64": ("fc64",),
}
_FORMAT_BY_NAME = {name: known for known, others in _OTHER_NAMES.items() for name in (known, *others)}
# The low bytes of wide samples are random, so they do not spell this many characters.
_TEXT_HEADER = re.compile(rb"[\t\r\n -~]{32,}")
# A constant can be printable, as 0.7 is in single precision, but it has few different bytes.
_MIN_HEADER_CHARACTERS = 9


def chosen_format(name: str) -> str:
    """The key in RAW_FORMATS for a name that a user gave."""
    return _FORMAT_BY_NAME.get(str(name).strip().lower()) or choose("format", name, RAW_FORMATS)


def read_raw(disk: Folder, path: Path, start: bytes, link: Link, raw_format: str | None, channels: int) -> Recording:
    """The file that begins with `start`, as `channels` interleaved antennas."""
    stated = raw_format or _FORMAT_BY_NAME.get(path.suffix.lower().removeprefix("."))
    part = np.dtype(RAW_FORMATS[stated or "cf32"])
    text = _TEXT_HEADER.match(start)
    if text and part.itemsize > 1 and len(set(text[0])) >= _MIN_HEADER_CHARACTERS:
        raise RisceError(f"{path} starts with a header of text ({text[0].decode()[:20]!r}); save the samples alone")
    assumptions = []
    if not stated:
        assumptions.append("the samples are cf32 (for 16-bit integers add --format sc16, for 8 bits cs8 or cu8)")
    if channels > 1:
        assumptions.append(
            f"{path} interleaves the link's {channels} antennas, and does not hold them one after another "
            "(else give one file for each)"
        )
    assumptions.append(f"the sample rate is the link's {link.sample_rate:.10g} S/s")
    stream = Stream(str(path), partial(disk.open, path), disk.size(path), part, channels)
    return Recording(str(path), [stream], assumptions=assumptions)
