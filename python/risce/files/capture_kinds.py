"""Telling what a file is from its first bytes, so that no header is read as samples."""

import codecs
import re
from enum import Enum

SIGNATURE_BYTES = 1024
"""Enough to reach the mark of a tar archive, and the end of a first line of text."""


class Kind(Enum):
    """What a file holds, as a message names it."""

    WAV = "a WAV file"
    NPY = "a NumPy .npy file"
    FILE_META = "a File Meta Sink file"
    TAR = "a tar archive"
    ZIP = "a zip archive or a NumPy .npz file"
    COMPRESSED = "a compressed file"
    MATLAB = "a MATLAB, Octave or HDF5 file"
    AUDIO = "an audio file other than WAV"
    INSTRUMENT = "a BLUE, TDMS or packet capture file"
    TEXT = "text"


# Each is long enough that samples start so less than once in ten million files.
_SIGNATURES = {
    Kind.WAV: rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    Kind.NPY: rb"\x93NUMPY",
    Kind.FILE_META: rb"[\x07\x09]\x07\x02\x00.{1,140}rx_rate",
    Kind.TAR: rb".{257}ustar",
    Kind.ZIP: rb"PK\x03\x04",
    Kind.COMPRESSED: rb"\x1f\x8b\x08|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
    Kind.MATLAB: rb"MATLAB \d|\x89HDF\r\n|Octave-1-|# Created by Octave",
    Kind.AUDIO: rb"fLaC|OggS\x00|FORM....AIF|riff\x2e\x91|caff\x00|\.snd\x00",
    Kind.INSTRUMENT: rb"BLUE(EEEI|IEEE)|TDSm|\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n",
}
_TEXT_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_TEXT = re.compile(r"[^\x00-\x08\x0e-\x1f\x7f\ufffd]*")
# Weak samples can spell a few characters by chance, but not a number with its separator, and no control code at all.
_NUMBER_OR_WORD = re.compile(r"\d[,;\s]|\w{3}\"?\s*[:=]")
# Fewer bytes than this could all be printable by chance.
_MIN_TEXT_BYTES = 32


def kind_of(start: bytes) -> Kind | None:
    """The kind of the file that begins with `start`. None means that nothing marks it, as with bare samples."""
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    return Kind.TEXT if _is_text(start) else None


def _is_text(start: bytes) -> bool:
    decoder = codecs.getincrementaldecoder(_TEXT_ENCODINGS.get(start[:2], "utf-8"))("replace")
    text = decoder.decode(start)
    return len(start) >= _MIN_TEXT_BYTES and bool(_TEXT.fullmatch(text) and _NUMBER_OR_WORD.search(text))
