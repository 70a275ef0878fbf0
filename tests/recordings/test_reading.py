"""Every form of capture gives the same samples, or says what is wrong."""

import json
import tarfile
from contextlib import suppress

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from recording_tools import interleaved, raw_files, read_all, sigmf_pair
from risce import Link
from risce._errors import RisceError
from risce.files.capture_files import open_capture
from risce.files.captures import Segment
from risce.files.stored_link import restore_link, store_link

LINK = Link(antennas=3)
# Multiples of 1/128, which every format holds exactly; longer than one conversion step.
SAMPLES = (np.random.default_rng(0).integers(-128, 128, (3, 50_001, 2)) / 128) @ [1, 1j]
SHORT = SAMPLES[:, :100]


def assert_reads(paths, expected=SAMPLES, **options):
    capture = open_capture(paths, LINK, **options)
    np.testing.assert_array_equal(read_all(capture), expected)
    return capture


@pytest.mark.parametrize(
    ("suffix", "part", "flag"),
    [(".cf32", "<f4", None), ("", "<f4", None), (".SC16", "<i2", None), (".dat", "<i2", "SC16")],
)
def test_raw_files_apart_or_interleaved(tmp_path, suffix, part, flag):
    assert not assert_reads(raw_files(tmp_path, SAMPLES, suffix, part), raw_format=flag).warnings
    (tmp_path / f"all{suffix}").write_bytes(interleaved(SAMPLES, part))
    assert_reads([tmp_path / f"all{suffix}"], raw_format=flag)


@pytest.mark.parametrize(
    ("datatype", "part"),
    [
        *[("cf32_le", "<f4"), ("cf32_be", ">f4"), ("ci16_le", "<i2"), ("ci16_be", ">i2")],
        *[("cf64_le", "<f8"), ("ci32_be", ">i4"), ("ci8", "i1")],
    ],
)
def test_sigmf_datatypes(tmp_path, datatype, part):
    assert_reads([sigmf_pair(tmp_path / "all", SAMPLES, datatype, part)])
    assert_reads([sigmf_pair(tmp_path / f"one{k}", SAMPLES[k : k + 1], datatype, part) for k in range(3)])


def test_a_pair_by_any_of_its_names_and_in_any_encoding(tmp_path):
    meta = sigmf_pair(tmp_path / "take", SHORT)
    for names in (["take"], ["take.sigmf"], ["take.sigmf-data"], ["take.sigmf-data", "take.sigmf-meta"]):
        assert_reads([tmp_path / name for name in names], SHORT)
    text = meta.read_text()
    meta = meta.rename(tmp_path / "take.SIGMF-META")
    (tmp_path / "take.sigmf-data").rename(tmp_path / "take.Sigmf-Data")
    for encoding in ("utf-8-sig", "utf-16"):
        meta.write_text(text, encoding)
        assert_reads([meta], SHORT)


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_from_the_sigmf_package_are_read_in_place(tmp_path, suffix):
    compression = suffix[len(".sigmf.") :] or None
    recording = sigmf.fromfile(sigmf_pair(tmp_path / "take", SHORT, "ci16_le", "<i2"))
    (tmp_path / "packed").mkdir()
    recording.archive(tmp_path / f"packed/take{suffix}", compression=compression)
    assert_reads([tmp_path / f"packed/take{suffix}"], SHORT)
    assert len(list((tmp_path / "packed").iterdir())) == 1


def test_a_collection_sets_the_order_also_in_an_archive(tmp_path):
    metas = [sigmf_pair(tmp_path / name, SHORT[k : k + 1]) for k, name in enumerate(["rx10", "rx2", "rx1"])]
    sigmf.SigMFCollection([meta.name for meta in metas], base_path=tmp_path).tofile(tmp_path / "array")
    assert len(assert_reads([tmp_path / "array.sigmf-collection"], SHORT).files) == 7
    for name, expected in (("listed.sigmf", SHORT), ("unlisted.sigmf", SHORT[::-1])):
        with tarfile.open(tmp_path / name, "w") as archive:
            for file in tmp_path.glob("rx*"):
                archive.add(file, f"{file.stem}/{file.name}")
            if name == "listed.sigmf":
                archive.add(tmp_path / "array.sigmf-collection", "array.sigmf-collection")
        assert_reads([tmp_path / name], expected)


def test_a_dataset_with_a_header_and_a_trailer(tmp_path):
    captures = [{"sample_start": 0, "header_bytes": 5}]
    meta = sigmf_pair(tmp_path / "take", SHORT, captures=captures, dataset="other.bin", trailing_bytes=30)
    (tmp_path / "other.bin").write_bytes(b"HEAD:" + interleaved(SHORT, "<f4") + bytes(30))
    assert_reads([meta], SHORT)


def test_only_segments_that_break_the_stream_are_gaps(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 1000, "frequency": 1e9},
        {"sample_start": 10, "global_index": 1010},
        {"sample_start": 20, "global_index": 1520},
        {"sample_start": 30, "frequency": 2e9},
    ]
    capture = open_capture([sigmf_pair(tmp_path / "take", SHORT, captures=captures)], LINK)
    assert capture.segments == [Segment(20, 500), Segment(30, 0)]


def test_unequal_lengths_and_a_truncated_sample_warn(tmp_path):
    paths = raw_files(tmp_path, SHORT)
    paths[1].write_bytes(paths[1].read_bytes()[: 8 * 90 + 3])
    truncated, unequal = assert_reads(paths, SHORT[:, :90]).warnings
    assert "antenna1.cf32 ends in a truncated sample" in truncated
    assert "unequal" in unequal and "90" in unequal


def test_refusals_name_their_cause(tmp_path):
    raw, meta = raw_files(tmp_path, SHORT), sigmf_pair(tmp_path / "take", SHORT)
    for name in ("empty.cf32", "empty.sigmf-meta", "empty.sigmf", "alone.sigmf-data"):
        (tmp_path / name).touch()
    late = [{"sample_start": 0}, {"sample_start": 5, "global_index": 9}]
    apart = [sigmf_pair(tmp_path / "a", SHORT[:2]), sigmf_pair(tmp_path / "b", SHORT[2:], captures=late)]
    for paths, link, words in [
        (raw[:2], LINK, "2 antennas, but the link has antennas = 3"),
        ([meta], Link(antennas=4), "3 antennas, but the link has antennas = 4"),
        ([meta], Link(antennas=3, sample_rate=2e6), "sample rate of 1000000 .* sample_rate = 2000000"),
        ([meta], None, "--link"),
        (raw, None, "--link"),
        ([*raw[:2], raw[0]], LINK, "twice"),
        (raw, Link(antennas=3, training={"sync_slots": 0}), "sync_slots"),
        (apart, LINK, "out of step"),
        ([sigmf_pair(tmp_path / "real", SHORT, "rf32_le")], LINK, "rf32_le"),
        ([tmp_path / "empty.cf32"], LINK, "is empty"),
        ([tmp_path / "empty.sigmf-meta"], LINK, "is empty"),
        ([tmp_path / "empty.sigmf"], LINK, "not a whole SigMF archive"),
        ([tmp_path / "alone.sigmf-data"], LINK, "no .sigmf-meta"),
        ([tmp_path / "missing.cf32"], LINK, "does not exist"),
        ([tmp_path], LINK, "not a file"),
    ]:
        with pytest.raises(RisceError, match=words):
            open_capture(paths, link)


def test_a_given_link_wins_even_over_a_damaged_one(tmp_path):
    meta = sigmf_pair(tmp_path / "take", SHORT)
    document = json.loads(meta.read_text())
    document["global"]["risce:link"] = store_link(LINK.replace({"training.seed": 5}))
    meta.write_text(json.dumps(document))
    assert open_capture([meta]).link.settings.training.seed == 5
    capture = open_capture([meta], LINK)
    assert capture.link == LINK and "training.seed" in capture.warnings[0]
    document["global"]["risce:link"]["version"] = 2
    meta.write_text(json.dumps(document))
    assert open_capture([meta], LINK).link == LINK
    with pytest.raises(RisceError, match="upgrade"):
        open_capture([meta])


@pytest.mark.parametrize("surface", [{}, {"bits": 2}, {"states": [[1, 0], [0, 0]]}])
def test_a_schedule_file_travels_with_the_link(tmp_path, surface):
    table = np.random.default_rng(1).integers(0, 2, (9, 4))
    np.save(tmp_path / "mine.npy", table if surface else np.exp(0.7j * table))
    link = Link(surface={"rows": 2, "columns": 2, **surface}, training={"schedule": str(tmp_path / "mine.npy")})
    text = json.dumps(store_link(link))
    with pytest.raises(RisceError, match="does not hold its patterns"):
        restore_link(link.to_dict(), "take")
    (tmp_path / "mine.npy").unlink()
    assert "mine" not in text
    np.testing.assert_allclose(restore_link(json.loads(text), "take").phi, link.phi, atol=1e-12)
    changed = restore_link(json.loads(text), "take").replace({"estimator.method": "vamp"})
    np.testing.assert_allclose(changed.phi, link.phi, atol=1e-12)


KEYS = [f"core:{key}" for key in ("datatype", "num_channels", "sample_rate", "offset", "dataset", "extensions")]
CAPTURE_KEYS = [f"core:{key}" for key in ("sample_start", "global_index", "header_bytes", "frequency")]
INNER_KEYS = st.sampled_from(["surface", "training", "schedule", "states", "patterns", "name", "antennas"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(INNER_KEYS, inner, max_size=2),
    max_leaves=4,
)


@given(st.sampled_from([*KEYS, *CAPTURE_KEYS, "risce:link"]), VALUES)
def test_any_metadata_gives_samples_or_a_clear_error(tmp_path, key, value):
    meta = sigmf_pair(tmp_path / "take", SHORT, captures=[{"sample_start": 0}])
    document = json.loads(meta.read_text())
    (document["captures"][0] if key in CAPTURE_KEYS else document["global"])[key] = value
    meta.write_text(json.dumps(document))
    with suppress(RisceError):
        capture = open_capture([meta], None if key == "risce:link" else LINK)
        assert read_all(capture).shape == (3, capture.samples)
