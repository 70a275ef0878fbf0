"""Raw files: samples and nothing else, so that their type, rate and order must be given or assumed."""

from functools import partial
from pathlib import Path

import numpy as np

from risce._errors import choose
from risce.files.capture_header import check_no_header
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


def chosen_format(name: str) -> str:
    """The key in RAW_FORMATS for a name that a user gave."""
    return _FORMAT_BY_NAME.get(str(name).strip().lower()) or choose("format", name, RAW_FORMATS)


def read_raw(disk: Folder, path: Path, link: Link, raw_format: str | None, channels: int) -> Recording:
    """The file as `channels` interleaved antennas."""
    stated = raw_format or _FORMAT_BY_NAME.get(path.suffix.lower().removeprefix("."))
    part = np.dtype(RAW_FORMATS[stated or "cf32"])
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
    check_no_header(stream)
    return Recording(str(path), [stream], assumptions=assumptions)
