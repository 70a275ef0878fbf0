"""Recordings as other programs write them: each gives its samples, or is refused with its true cause."""

import gzip
import json
import os
import subprocess
import sys
import tarfile
from contextlib import suppress

import numpy as np
import pmt
import pytest
from scipy.io import savemat, wavfile

from gnuradio import blocks, gr
from recording_tools import interleaved, raw_files, read_all, sigmf_pair
from risce import Link
from risce._errors import RisceError
from risce.files.capture_diagnosis import diagnose
from risce.files.capture_files import open_capture
from risce.files.capture_raw import RAW_FORMATS
from risce.files.captures import Segment
from signals import LAB, OFFSETS, received

LINK = Link(antennas=2)
# Multiples of 1/128, which every format holds exactly.
SAMPLES = (np.random.default_rng(0).integers(-60, 60, (2, 1000, 2)) / 128) @ [1, 1j]
SIGNAL = received(frames=4, offsets=OFFSETS).samples
SIGNAL = SIGNAL * 0.6 / np.abs(SIGNAL).max()


def assert_reads(paths, expected=SAMPLES, atol=0, raw_format=None):
    capture = open_capture(paths, LINK, raw_format)
    np.testing.assert_allclose(read_all(capture), expected, rtol=0, atol=atol)
    return capture


def assert_refused(paths, words, link=LINK):
    with pytest.raises(RisceError, match=words):
        open_capture(paths, link)


def encoded(samples, part):
    if np.dtype(part).kind != "u":
        return interleaved(samples, part)
    signed = np.frombuffer(interleaved(samples, part.replace("u", "i")), part)
    return (signed ^ (np.iinfo(part).max // 2 + 1)).astype(part).tobytes()


def wav_sink(path, samples, subformat=blocks.FORMAT_FLOAT, container=blocks.FORMAT_WAV, rate=1_000_000):
    top = gr.top_block()
    sink = blocks.wavfile_sink(str(path), 2 * len(samples), rate, container, subformat, False)
    for port, values in enumerate(part for row in samples for part in (row.real, row.imag)):
        top.connect(blocks.vector_source_f(values.tolist()), (sink, port))
    top.run()
    sink.close()
    return path


def meta_sink(path, samples, detached=False, tags=()):
    """`tags` are (offset, key, value), and a run ends after 300 samples."""
    made = [gr.tag_utils.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F)) for at, key, value in tags]
    top = gr.top_block()
    size = 8 * len(samples)
    sink = blocks.file_meta_sink(size, str(path), 1e6, 1, blocks.GR_FILE_FLOAT, True, 300, pmt.make_dict(), detached)
    top.connect(blocks.vector_source_c(samples.T.ravel().tolist(), False, len(samples), made), sink)
    top.run()
    sink.close()
    return path


def time_tag(offset, microseconds):
    return offset, "rx_time", pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(microseconds / 1e6))


@pytest.mark.parametrize("container", ["WAV", "RF64"])
@pytest.mark.parametrize("subformat", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_the_wav_file_sink_under_any_name(tmp_path, container, subformat):
    kinds = getattr(blocks, f"FORMAT_{subformat}"), getattr(blocks, f"FORMAT_{container}")
    atol = 0.012 if subformat == "PCM_U8" else 1e-4
    assert_reads([wav_sink(tmp_path / "all.cf32", SAMPLES, *kinds)], atol=atol, raw_format="sc16")


def test_a_wav_file_for_each_antenna_with_notes_or_never_closed(tmp_path):
    paths = [tmp_path / "a.wav", tmp_path / "b.wav"]
    for path, row in zip(paths, SAMPLES, strict=True):
        wavfile.write(path, 1_000_000, np.frombuffer(interleaved(row[None], "<i2"), "<i2").reshape(-1, 2))
    paths[0].write_bytes(paths[0].read_bytes() + b"LIST\4\0\0\0INFO")
    whole = paths[1].read_bytes()
    paths[1].write_bytes(whole[:40] + bytes(4) + whole[44:])
    assert not assert_reads(paths).warnings
    assert_refused(paths, "sample rate of 1000000", Link(antennas=2, sample_rate=2e6))
    assert_refused(paths[:1], "holds 1 antenna, but")
    wavfile.write(paths[0], 1_000_000, np.zeros(100, "<i2"))
    assert_refused(paths, "WAV file with 1 channel;")


@pytest.mark.parametrize(("suffix", "datatype", "part"), [(".cs8", "ci8", "i1"), (".CU8", "cu8", "u1")])
def test_bytes_raw_and_in_sigmf_and_with_the_wrong_sign(tmp_path, suffix, datatype, part):
    raw = tmp_path / f"all{suffix}"
    meta = sigmf_pair(tmp_path / "take", SAMPLES, datatype)
    for path in (raw, meta.with_suffix(".sigmf-data")):
        path.write_bytes(encoded(SAMPLES, part))
    assert_reads([raw])
    assert_reads([meta])
    assert_reads([raw.rename(tmp_path / "all.dat")], raw_format=datatype)
    wrong = tmp_path / ("all.cu8" if part == "i1" else "all.cs8")
    wrong.write_bytes(encoded(SIGNAL, part))
    assert_refused([wrong], f"--format {suffix[1:].lower()}", LAB)


@pytest.mark.parametrize("dtype", ["<c8", ">c16"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_npy_with_either_axis_first(tmp_path, dtype, order):
    for array in (SAMPLES, SAMPLES.T, SAMPLES[None]):
        np.save(tmp_path / "all.npy", np.array(array, dtype, order=order))
        assert_reads([tmp_path / "all.npy"])


def test_npy_for_each_antenna_and_its_refusals(tmp_path):
    paths = [tmp_path / "a.npy", tmp_path / "b.npy"]
    np.save(paths[0], SAMPLES[0])
    np.save(paths[1], np.frombuffer(interleaved(SAMPLES[1:], "<i2"), [("re", "<i2"), ("im", "<i2")]))
    assert_reads(paths)
    for array, words in [(SAMPLES.real, "float64"), (SAMPLES.reshape(2, 2, -1), "shape"), ([{}], "object")]:
        np.save(paths[0], array)
        assert_refused(paths[:1], words)
    np.save(paths[0], SAMPLES)
    os.truncate(paths[0], 20_000)
    assert_refused(paths[:1], "cut off")


@pytest.mark.parametrize("detached", [False, True])
def test_the_file_meta_sink_with_its_gaps(tmp_path, detached):
    tags = [time_tag(0, 10), (120, "note", pmt.PMT_T), time_tag(500, 510), time_tag(700, 750)]
    paths = [meta_sink(tmp_path / f"rx{k}.dat", SAMPLES[k : k + 1], detached, tags) for k in range(2)]
    capture = assert_reads(sorted(tmp_path.iterdir()))
    assert capture.segments == [Segment(700, 40)]
    assert set(capture.files) == set(tmp_path.iterdir())
    assert not assert_reads([meta_sink(tmp_path / "all.dat", SAMPLES, detached)]).segments
    meta_sink(paths[1], SAMPLES[1:], detached, [time_tag(0, 20), time_tag(700, 760)])
    assert_refused(paths, "out of step")
    for k, path in enumerate(paths):
        meta_sink(path, SAMPLES[:1], detached, [(0, "rx_freq", pmt.from_double(2e9 + k * 1e6))])
    assert_refused(paths, "different frequencies")


def test_a_file_meta_sink_that_was_killed_is_read_without_gnu_radio(tmp_path):
    path = meta_sink(tmp_path / "all.dat", SAMPLES)
    data = path.read_bytes()
    size = data.rindex(b"bytes") + len(b"bytes") + 1
    path.write_bytes(data[:size] + bytes(8) + data[size + 8 :])
    assert_reads([path])
    script = (
        "import sys; sys.modules['pmt'] = sys.modules['gnuradio'] = None\n"
        "from risce import Link; from risce.files.capture_files import open_capture\n"
        "print(open_capture(sys.argv[1:], Link(antennas=2)).samples)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True, timeout=60) == "1000\n"


def test_a_damaged_header_gives_samples_or_a_clear_error(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    rng = np.random.default_rng(0)
    for path in (tmp_path / "a.npy", wav_sink(tmp_path / "b", SAMPLES), meta_sink(tmp_path / "c", SAMPLES)):
        whole = path.read_bytes()
        for place in range(0, 150, 2):
            for data in (whole[:place], whole[:place] + rng.bytes(1) + whole[place + 1 :]):
                path.write_bytes(data)
                with suppress(RisceError):
                    capture = open_capture([path], LINK)
                    assert read_all(capture).shape == (2, capture.samples)


def test_other_files_are_refused_as_what_they_are(tmp_path):
    path = tmp_path / "take.cf32"
    raw = interleaved(SAMPLES, "<f4")
    for write, words in [
        (lambda file: savemat(file, {"x": SAMPLES}), "MATLAB"),
        (lambda file: np.savez(file, SAMPLES), "npz"),
        (lambda file: np.savetxt(file, SAMPLES.real.T, delimiter=","), "is text"),
        (lambda file: file.write(("0.5,0.25\n" * 50).encode("utf-16")), "is text"),
        (lambda file: file.write(gzip.compress(raw)), "compressed"),
        (lambda file: file.write(b"{TYPE: SMU-WV}{CLOCK: 1000000}{WAVEFORM-9:#" + raw), "header of text"),
    ]:
        with path.open("wb") as file:
            write(file)
        assert_refused([path], words)
    assert_refused([wav_sink(path, SAMPLES, blocks.FORMAT_PCM_16, blocks.FORMAT_FLAC, 48_000)], "audio")
    meta = sigmf_pair(tmp_path / "pair", SAMPLES)
    wav_sink(meta.with_suffix(".sigmf-data"), SAMPLES)
    assert_refused([meta], "is a WAV file")


@pytest.mark.parametrize("level", [1, 0.1])
@pytest.mark.parametrize("true", RAW_FORMATS)
def test_a_wrongly_stated_type_is_named_and_a_right_one_is_not(tmp_path, true, level):
    (tmp_path / "all").write_bytes(encoded(SIGNAL * level, RAW_FORMATS[true]))
    for stated in RAW_FORMATS:
        try:
            cause = diagnose(open_capture([tmp_path / "all"], LAB, stated))
        except RisceError as error:
            cause = str(error)
        assert cause is None if stated == true else f"--format {true}" in cause


def test_the_other_byte_order_and_antennas_one_after_another_are_named(tmp_path):
    assert "cf32_be" in diagnose(open_capture([sigmf_pair(tmp_path / "take", SIGNAL, "cf32_le", ">f4")], LAB))
    SIGNAL.astype("<c8").tofile(tmp_path / "all.dat")
    assert "one after another" in diagnose(open_capture([tmp_path / "all.dat"], LAB))


def test_noise_silence_and_few_bits_are_not_blamed_on_the_files(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.1, (4, 9000, 2)) @ [1, 1j]
    for samples in (noise, 0 * noise, np.round(noise * 128) / 128, noise[:, :3]):
        for suffix in ("cf32", "sc16", "cs8"):
            paths = raw_files(tmp_path, samples, f".{suffix}", RAW_FORMATS[suffix])
            assert diagnose(open_capture(paths, LAB)) is None
        assert diagnose(open_capture([sigmf_pair(tmp_path / "all", samples)], LAB)) is None


@pytest.mark.parametrize("subfolders", [("rx0", "rx1"), ("data", "data")])
def test_a_collection_with_its_recordings_in_subfolders(tmp_path, subfolders):
    top = tmp_path / "top"
    for k, subfolder in enumerate(subfolders):
        (top / subfolder).mkdir(exist_ok=True, parents=True)
        sigmf_pair(top / subfolder / f"rx{k}", SAMPLES[k : k + 1])
    collection = top / "array.sigmf-collection"
    for names in ([f"{subfolders[0]}/rx0", f"{subfolders[1]}\\rx1"], ["rx0", "rx1"]):
        collection.write_text(json.dumps({"collection": {"core:streams": [{"name": name} for name in names]}}))
        assert_reads([collection])
    with tarfile.open(tmp_path / "array.tgz", "w:gz") as archive:
        archive.add(top, "top")
    assert_reads([tmp_path / "array.tgz"])


def test_a_collection_does_not_guess_between_subfolders(tmp_path):
    for subfolder in ("monday", "tuesday"):
        (tmp_path / subfolder).mkdir()
        sigmf_pair(tmp_path / subfolder / "rx", SAMPLES)
    (tmp_path / "a.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": [{"name": "rx"}]}}))
    assert_refused([tmp_path / "a.sigmf-collection"], "monday and .*tuesday")


def test_only_a_required_unknown_extension_is_refused(tmp_path):
    extension = {"name": "scrambler", "version": "1.0.0", "optional": True}
    assert_reads([sigmf_pair(tmp_path / "take", SAMPLES, extensions=[extension])])
    assert_refused([sigmf_pair(tmp_path / "take", SAMPLES, extensions=[extension | {"optional": False}])], "scrambler")


def test_antennas_must_be_tuned_alike(tmp_path):
    def pair(k, **capture):
        return sigmf_pair(tmp_path / f"rx{k}", SAMPLES[k : k + 1], captures=[{"sample_start": 0, **capture}])

    assert_reads([pair(0, frequency=2.4e9), pair(1, frequency=2.4e9 + 0.01)])
    assert_reads([pair(0, frequency=2.4e9), pair(1)])
    assert_refused([pair(0, frequency=2.4e9), pair(1, frequency=2.41e9)], "2400000000 and 2410000000 Hz")
