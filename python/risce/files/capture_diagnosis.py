"""What the samples themselves show of a wrongly stated type or order."""

import numpy as np

from risce._arrays import TINY, Array, power
from risce._errors import RisceError
from risce.files.capture_raw import RAW_FORMATS
from risce.files.captures import EXCERPT_BYTES, WIDEST_SAMPLE, Capture, Stream, as_floats, read_bytes, read_excerpts
from risce.link import Link

# Fewer values than this show nothing.
_MIN_VALUES = 1000
_TYPES = {name: np.dtype(code) for name, code in RAW_FORMATS.items()} | {
    "ci32_le": np.dtype("<i4"),
    "cu16_le": np.dtype("<u2"),
    "cf32_be": np.dtype(">f4"),
    "ci16_be": np.dtype(">i2"),
}
# Random bytes take 8 bits each, so a type that saves less than this explains nothing.
_MIN_SAVING_BITS = 0.2
# A fault spoils a few floats. Integers read as floats spoil many.
_MAX_NOT_FINITE_SHARE = 0.1
# The wrong sign convention moves values near zero to full scale. A true signal this strong would be clipped flat.
_MAX_MEAN_MAGNITUDE = 0.7
# The pilots must stand out this many times more in the other order to prove it.
_MIN_PILOT_RATIO = 2.0


def diagnose(capture: Capture) -> str | None:
    """The cause and remedy, if the samples are not of the type or in the order that they were read in.

    This is a judgement from statistics, so ask it only once a capture has given no good frame.
    """
    for stream in capture.streams:
        data = read_excerpts(stream)
        if cause := _wrong_type(stream, data) or _wrong_order(stream, data, capture.link):
            return cause
    return None


def check_sign(stream: Stream) -> None:
    """Refuse signed bytes that are stated as unsigned, or the reverse. The receiver could lock to those."""
    if stream.part.itemsize > 1:
        return
    data = read_bytes(stream, 0, min(stream.size, EXCERPT_BYTES))
    if len(data) < _MIN_VALUES or np.abs(as_floats(data, stream.part)).mean() <= _MAX_MEAN_MAGNITUDE:
        return
    other = "cs8" if stream.part.kind == "u" else "cu8"
    if _likeliest_type(data, stream.part) == other:
        raise RisceError(_type_cause(stream, other))


def _wrong_type(stream: Stream, data: Array) -> str | None:
    likeliest = _likeliest_type(data.ravel(), stream.part)
    return _type_cause(stream, likeliest) if likeliest else None


def _type_cause(stream: Stream, likeliest: str) -> str:
    stated = next((name for name, part in _TYPES.items() if part == stream.part), stream.part.name)
    if likeliest in RAW_FORMATS:
        remedy = f"give a raw file with --format {likeliest}, or correct the type in its metadata"
    else:
        remedy = "state that as core:datatype in a .sigmf-meta file"
    return f"the samples in {stream.name} look like {likeliest}, but their type was taken to be {stated}; {remedy}"


def _likeliest_type(data: Array, stated: np.dtype) -> str | None:
    """The type that describes the bytes most briefly, if it clearly beats the stated one."""
    rows = data[: len(data) // WIDEST_SAMPLE * WIDEST_SAMPLE].reshape(-1, WIDEST_SAMPLE)
    data = rows[rows.any(axis=1)].ravel()  # Silence is the same in most types.
    if len(data) < _MIN_VALUES or stated.kind == "V":
        return None
    bits = {name: _bits_per_byte(data.view(part)) for name, part in _TYPES.items()}
    best = min(bits, key=bits.__getitem__)
    to_beat = min(_bits_per_byte(data.view(stated)), 8)
    return best if bits[best] < to_beat - _MIN_SAVING_BITS else None


def _bits_per_byte(values: Array) -> float:
    """The cost of coding `values` as a signal around zero: log2(2e mean|x| / step) for each, by Laplace's law."""
    if values.dtype.kind == "f":
        finite = values[np.isfinite(values)]
        if len(finite) < (1 - _MAX_NOT_FINITE_SHARE) * len(values):
            return np.inf
        if not finite.any():
            return 0.0
        magnitudes = np.abs(finite[finite != 0]).astype(float)
        mantissa_bits = np.finfo(values.dtype).nmant + 1
        fractions, exponents = np.frexp(magnitudes)
        whole_numbers = np.ldexp(fractions, mantissa_bits).astype(np.int64)
        step_bits = exponents.mean() - mantissa_bits
    else:
        middle = 2 ** (8 * values.itemsize - 1) if values.dtype.kind == "u" else 0
        magnitudes = whole_numbers = np.abs(values.astype(np.int64) - middle)
        step_bits = 0
    # A converter with fewer bits than the type leaves the low ones zero.
    step_bits += np.log2(max(np.gcd.reduce(whole_numbers), 1))
    with np.errstate(over="ignore", divide="ignore"):
        spread_bits = np.log2(2 * np.e * magnitudes.mean()) - step_bits
    return float(np.logaddexp2(0, spread_bits)) / values.itemsize


def _wrong_order(stream: Stream, data: Array, link: Link) -> str | None:
    if stream.channels == 1 or data.size < _MIN_VALUES:
        return None
    samples = np.nan_to_num(as_floats(data.ravel(), stream.part)).view(np.complex64).reshape(len(data), -1)
    as_read = samples.reshape(len(data), -1, stream.channels).swapaxes(1, 2)
    length = link.settings.pilot_length
    if as_read.shape[-1] < length:
        return None
    by_chance = link.tone_bins.size / length
    if _pilot_share(samples, link) <= _MIN_PILOT_RATIO * max(_pilot_share(as_read, link), by_chance):
        return None
    return (
        f"{stream.name} does not interleave the link's {stream.channels} antennas: it holds one, or all of them one "
        "after another, as UHD's rx_to_file.py saves them; record with its --numpy, or give one file for each "
        f"(`split -n {stream.channels}` makes them)"
    )


def _pilot_share(samples: Array, link: Link) -> float:
    """The share of the power that lies on the pilots' tones, with time as the last axis."""
    length = link.settings.pilot_length
    whole = samples.shape[-1] // length * length
    windows = samples[..., :whole].reshape(-1, length).astype(complex)
    spectrum = power(np.fft.fft(windows)).sum(axis=0)
    return float(spectrum[link.tone_bins.ravel() % length].sum() / (spectrum.sum() + TINY))
