"""A raw file's header is refused where it shows, and an ordinary recording never is."""

import struct

import numpy as np
import pytest
from scipy.signal import firwin, lfilter

from recording_tools import interleaved, read_all, sigmf_pair
from risce import Link
from risce._errors import RisceError
from risce.files.capture_files import open_capture
from risce.files.capture_raw import RAW_FORMATS

LINK = Link(antennas=4)
LENGTH = 2000


def noise(rng, level, antennas=4):
    return rng.normal(0, level, (antennas, LENGTH, 2)) @ [1, 1j]


def encoded(samples, raw_format):
    if raw_format.startswith("cf"):
        return interleaved(samples, RAW_FORMATS[raw_format])
    clipped = np.clip(samples.real, -1, 0.99) + 1j * np.clip(samples.imag, -1, 0.99)
    if raw_format == "cu8":
        return (np.frombuffer(interleaved(clipped, "i1"), np.uint8) ^ 128).tobytes()
    return interleaved(clipped, RAW_FORMATS[raw_format])


SAMPLES = noise(np.random.default_rng(0), 0.05)


@pytest.mark.parametrize(
    ("raw_format", "header", "words"),
    [
        *[(name, b"rate=1000000 n=4\n", "of text") for name in RAW_FORMATS],
        ("sc16", b"SIMPLE  =                    T / IQ DATA", "of text"),
        ("cs8", b'{"antennas": 4}\n', "of text"),
        ("cf32", struct.pack("<II", 4, LENGTH), "holds integers"),
        ("cf32", struct.pack("<Q", 123_456), "holds integers"),
        ("cf32", struct.pack("<4sIII", b"iq01", 1, 4, 1_000_000) + bytes(16), "holds integers"),
        ("cf64", struct.pack("<qq", 4, LENGTH), "holds integers"),
        ("cf32", struct.pack("<ff", 1e6, 2.4e9), r"reads as 2.4e\+09"),
        ("cf64", struct.pack("<dd", 1e6, 4), r"reads as 1e\+06"),
        ("cf32", b"DATA" + struct.pack("<f", 1), "marked 'DATA'"),
        ("sc16", b"IQ16" + struct.pack("<I", LENGTH), "marked 'IQ16'"),
        ("cs8", b"RXIQ", "marked 'RXIQ'"),
        ("cu8", b"IQ08\x01\x04", "marked 'IQ08'"),
        ("cf32", bytes(48), "zeros at byte 48"),
        ("sc16", struct.pack("<III", 1, 4, LENGTH).ljust(40, b"\0"), "zeros at byte 40"),
    ],
)
def test_a_header_is_refused_with_its_sign_and_a_remedy(tmp_path, raw_format, header, words):
    path = tmp_path / f"all.{raw_format}"
    path.write_bytes(header + encoded(SAMPLES, raw_format))
    with pytest.raises(RisceError, match=f"starts with a header .*{words}.*core:header_bytes"):
        open_capture([path], LINK)


def test_the_remedy_gives_each_antenna_its_own_samples(tmp_path):
    meta = sigmf_pair(tmp_path / "take", SAMPLES, captures=[{"header_bytes": 8}], dataset="all.cf32")
    (tmp_path / "all.cf32").write_bytes(struct.pack("<II", 4, LENGTH) + encoded(SAMPLES, "cf32"))
    np.testing.assert_allclose(read_all(open_capture([meta], LINK)), SAMPLES, atol=1e-7)


def ordinary_starts(rng, samples):
    time = np.arange(LENGTH)
    offsets = rng.uniform(-1, 1, (len(samples), 1, 2)) @ [1, 1j]
    yield samples
    yield samples * (time >= rng.integers(1, 40))
    yield samples * np.clip((time - rng.integers(20)) / rng.uniform(1, 500), 0, 1)
    yield samples * np.exp(-(np.minimum(time - 30, 0) ** 2) / rng.uniform(1, 10))
    yield lfilter(firwin(41, 0.5, window="blackman"), 1, samples)
    yield samples + rng.uniform(0.3, 1) * (1 + 1j) * np.exp(-time / rng.uniform(2, 100))
    yield samples + offsets * np.exp(-time / rng.uniform(2, 100))
    yield samples * (1 + 1000 * np.exp(-time / 5))
    yield samples * (np.arange(len(samples)) > 0)[:, None]


@pytest.mark.parametrize("antennas", [1, 3, 4])
@pytest.mark.parametrize("raw_format", RAW_FORMATS)
def test_zeros_a_transient_and_a_cut_off_end_are_no_header(tmp_path, raw_format, antennas):
    rng = np.random.default_rng(antennas)
    link = Link(antennas=antennas)
    path = tmp_path / f"all.{raw_format}"
    antenna_bytes = 2 * np.dtype(RAW_FORMATS[raw_format]).itemsize
    for level in (1e-7, 1e-5, 1e-3, 0.02, 0.2):
        for samples in ordinary_starts(rng, noise(rng, level, antennas)):
            data = encoded(samples, raw_format)
            for cut in (1, *range(0, antennas * antenna_bytes, antenna_bytes)):
                path.write_bytes(data[: len(data) - cut])
                assert open_capture([path], link).samples >= LENGTH - 1


def test_an_offset_that_spells_letters_and_a_long_fade_are_no_header(tmp_path):
    (tmp_path / "all.sc16").write_bytes(b"NBGBQBTBG@I@H@N@P>O>K>M>L<J<S<R<" + encoded(SAMPLES, "sc16"))
    assert open_capture([tmp_path / "all.sc16"], LINK).samples == LENGTH + 2
    fade = 10.0 ** np.minimum(np.arange(LENGTH) - 74, 0)
    (tmp_path / "all.cf32").write_bytes(encoded(SAMPLES * fade, "cf32"))
    assert open_capture([tmp_path / "all.cf32"], LINK).samples == LENGTH


def test_samples_that_are_not_finite_are_left_to_the_receiver(tmp_path):
    samples = SAMPLES.copy()
    samples[:2, 0] = np.nan, np.inf
    (tmp_path / "all.cf32").write_bytes(encoded(samples, "cf32")[:-8])
    assert open_capture([tmp_path / "all.cf32"], LINK).samples == LENGTH - 1
