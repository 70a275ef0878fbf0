"""Signs that a raw file starts with a header, which would move each antenna's samples to another's place.

The receiver cannot notice that, since the antennas in any order are a valid channel. An ordinary recording may start
with zeros, fade in, or overshoot, and may end within a sample, so none of those is a sign by itself.
"""

import re

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce.files.captures import Stream, as_floats, read_bytes, read_excerpts

# A longer header shows its signs within this many bytes too.
_START_BYTES = 2**10
_TEXT = re.compile(rb"[\t\r\n -~]*")
# The low bytes of wide samples are random, so they do not spell this many characters.
_MIN_TEXT_BYTES = 32
# A steady offset can be printable, but its top bytes come again one value or one sample later. Those of text do not.
_REPEAT_DISTANCES = 2, 4, 8
_MAX_REPEAT_SHARE = 0.2
# Samples of one byte can be printable for long, but they do not spell a word and its number, as in rate=1.
_SETTING = re.compile(rb'[a-z]{4}"?\s*[:= ]\s*"?\d')
_MAGIC_NUMBER = re.compile(rb"[A-Z][A-Z0-9]{3}")
# Floats may be a converter's counts. Larger ones are of another type, or are misaligned, and tell nothing.
_MAX_COUNT = 2.0**32
# A transient stays within a 16-bit converter's counts, or else within 100 dB of the signal.
_MAX_TRANSIENT = 2.0**16
_MAX_TRANSIENT_RATIO = 1e5
# A signal that fades in from nothing passes through values this far below its peak.
_FAINT_RATIO = 1e-20
# An integer below this is more likely a version or a number of channels than a step of such a fade.
_SMALL_INTEGER = 2**12
# Where zeros are this rare, this many in a row come by chance once in 1e8 places.
_MAX_ZERO_SHARE = 0.01
_PADDING_VALUES = 4
# A signal that fades in from zeros begins below this share of its usual size.
_FADE_SHARE = 0.25


def check_no_header(stream: Stream) -> None:
    """Refuse a raw file whose start is evidently not samples like the rest."""
    start = read_bytes(stream, 0, min(stream.size, _START_BYTES))
    if sign := _text(start.tobytes(), stream) or _binary(start, stream):
        raise RisceError(
            f"{stream.name} starts with a header {sign}; save the samples alone, "
            "or give the header's length as core:header_bytes in a .sigmf-meta file"
        )


def _text(start: bytes, stream: Stream) -> str | None:
    found = _TEXT.match(start)
    assert found
    text = found[0]
    is_long = stream.part.itemsize > 1 and len(text) >= _MIN_TEXT_BYTES
    if _SETTING.search(text) or (is_long and not _is_steady(text)):
        return f"of text ({text.decode()[:20]!r})"
    return None


def _is_steady(text: bytes) -> bool:
    unpadded = np.frombuffer(re.sub(rb"\s+", b" ", text), np.uint8)
    repeats = max(np.count_nonzero(unpadded[distance:] == unpadded[:-distance]) for distance in _REPEAT_DISTANCES)
    return bool(repeats > _MAX_REPEAT_SHARE * len(unpadded))


def _binary(start: Array, stream: Stream) -> str | None:
    later = read_excerpts(stream)[1:].ravel()
    if len(later) < _START_BYTES:
        return None
    rest = _magnitudes(later, stream.part)
    if not 0 < rest.max() < _MAX_COUNT:
        return None
    if stream.part.kind == "f" and (sign := _wild_float(start, rest, stream)):
        return sign
    # The other signs are too weak alone. A header that moves the antennas also leaves a part of a sample over.
    if stream.size % stream.sample_bytes == 0:
        return None
    if sign := _magic_number(start, rest, stream) or _padding(start, rest, stream):
        return f"{sign}, and its length is no whole number of samples"
    return None


def _magnitudes(data: Array, part: np.dtype) -> Array:
    """Of each I and Q. One that is not finite is a fault for the receiver to count, and is 0 here."""
    values = data.view(part) if part.kind == "f" else as_floats(data, part)
    return np.abs(np.where(np.isfinite(values), values, 0)).astype(float)


def _wild_float(start: Array, rest: Array, stream: Stream) -> str | None:
    """A rate or a frequency is far above any sample. An integer's bytes make a float below the normal ones."""
    values = _magnitudes(start, stream.part)
    if values.max() > max(_MAX_TRANSIENT, _MAX_TRANSIENT_RATIO * rest.max()):
        return f"that reads as {values.max():.3g}, where the samples stay within {rest.max():.3g}"
    least_normal = np.finfo(stream.part).tiny
    has_integers = values[values > 0].min(initial=1) < least_normal <= rest[rest > 0].min()
    if has_integers and not _fades_in(rest, stream):
        return "that holds integers, where the samples are floats"
    return None


def _fades_in(rest: Array, stream: Stream) -> bool:
    """Whether the tiny floats near the start are the signal's own: some are negative, or they fill a sample."""
    data = read_excerpts(stream)[0]
    values = _magnitudes(data, stream.part)
    floats = np.finfo(stream.part)
    is_subnormal = (values > 0) & (values < floats.tiny)
    if np.signbit(data.view(stream.part)[is_subnormal]).any():
        return True  # No small integer reads as a negative one.
    small_integer = _SMALL_INTEGER * float(floats.tiny) * float(floats.eps)
    is_faint = (values > small_integer) & (values < _FAINT_RATIO * rest.max())
    is_live = rest.reshape(-1, 2 * stream.channels).any(axis=0)
    return bool(is_faint.sum() >= is_live.sum())


def _magic_number(start: Array, rest: Array, stream: Stream) -> str | None:
    """Capitals that read as more than any sample. Unlike a transient, they have gone one sample later."""
    found = _MAGIC_NUMBER.match(start.tobytes())
    # A double starts with its lowest bytes, which can spell anything.
    if not found or stream.part.itemsize > found.end():
        return None
    size = _magnitudes(start[: found.end()], stream.part).max()
    step = max(stream.sample_bytes, found.end())
    next_sample = _magnitudes(read_bytes(stream, step, step), stream.part)
    has_gone = next_sample.max() < size / 2
    # A float below full scale is an ordinary sample, however weak the rest are.
    least = max(rest.max(), 1) if stream.part.kind == "f" else rest.max()
    return f"marked {found[0].decode()!r}" if size > least and has_gone else None


def _padding(start: Array, rest: Array, stream: Stream) -> str | None:
    """Zeros that end within a sample, just where the file's length says that the samples begin."""
    values = _magnitudes(start, stream.part)
    per_sample = 2 * stream.channels
    spare_antennas, spare_bytes = divmod(stream.size % stream.sample_bytes, 2 * stream.part.itemsize)
    if spare_bytes or np.mean(rest == 0) > _MAX_ZERO_SHARE:
        return None
    least_signal = _FADE_SHARE * np.median(rest)
    for end in range(2 * spare_antennas, len(values) - per_sample, per_sample):
        first_sample = values[end : end + per_sample]
        is_padded = end >= _PADDING_VALUES and not values[end - _PADDING_VALUES : end].any()
        if is_padded and first_sample.all() and first_sample.mean() > least_signal:
            return f"that ends in zeros at byte {end * stream.part.itemsize}"
    return None
