"""Each input to a message reader gives a result or a clear error."""

import json
import struct

import numpy as np
import pmt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from risce import Link, RisceError
from risce.model.frame_context import context_from_tag
from risce.model.records import estimate_type
from risce.network import pmt_wire
from risce.network.control import ControlServer
from risce.network.messages import decode_report, encode_report
from risce.network.sample_messages import checked_frame
from risce.network.sample_stream import SampleStream
from risce.network.subscriber import Event
from risce.reporting.batch import BatchMeter
from risce.reporting.reports import Report
from risce.sync.clock import SampleClock
from support import gaussian

LINK = Link(antennas=2, users=2, surface={"rows": 2, "columns": 2}, sample_rate=1000)
RNG = np.random.default_rng(0)
SIZES = {"coefficients": 4, "ris_to_bs": 8, "users_to_ris": 8, "direct": 4}
FRAME = {"frame": 3, "pattern": 1, "noise_var": 0.1} | {name: gaussian(RNG, size) for name, size in SIZES.items()}
REPORT = Report("estimate", {"frame": 7, "good": True}, {"cascade": np.arange(24).reshape(4, 3, 2) * 1j}, 5)

scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats() | st.text(max_size=5)
values = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner))
many = settings(max_examples=200)


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.sampled_from([0, 1, 1, 8, 10**6]))] = draw(st.binary(max_size=4))
    return data


def message(offset, count, *tags, length=2):
    """As a stock sink with Pass Tags writes it."""
    header = struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags))
    for at, key, value in tags:
        header += struct.pack("<Q", at) + pmt.serialize_str(pmt.intern(key)) + pmt_wire.encode(value) + b"\1"
    return [header + np.ones(count * length, np.complex64).tobytes()]


def losses(stream, *messages):
    return [chunk.lost if (chunk := stream.add(item)) else "skipped" for item in messages]


def counted(stream):
    return {name: count for name, count in stream.counters.items() if count}


def test_gaps_and_restarts_follow_from_the_offsets():
    stream = SampleStream(LINK)
    messages = message(50, 10), message(60, 10), message(77, 10), message(2**60, 10), message(0, 10)
    assert losses(stream, *messages, Event.DISCONNECTED, message(10, 10)) == [None, None, 7, 0, 0, "skipped", 0]
    assert counted(stream) == {"gaps": 2, "lost_samples": 7, "sender_restarts": 2}


def test_garbage_between_tagged_messages_costs_no_samples():
    stream, cut = SampleStream(LINK), message(10, 10, (10, "rx_time", (1, 0.5)))[0][:30]
    garbage = [bytes(160)], [cut], [b"a", b"b", b"c"], Event.OVERSIZED
    assert losses(stream, message(0, 10), *garbage, message(10, 10)) == [None, *["skipped"] * 4, None]
    assert counted(stream) == {"malformed_messages": 3, "oversized_messages": 1}


def test_without_tags_a_skipped_message_is_a_gap_of_unknown_length():
    stream, like_a_header = SampleStream(LINK), b"\xf0\x5f\x01" + b"\x3f" * 157
    assert losses(stream, [bytes(160)], [like_a_header], [bytes(15)], [bytes(160)]) == [None, None, "skipped", 0]


def test_one_stray_header_does_not_end_a_stream_without_tags():
    assert losses(SampleStream(LINK), [bytes(16)], message(0, 1), *[[bytes(16)]] * 20)[-2:] == [None, None]


@pytest.mark.parametrize(("length", "count"), [(1, 10), (3, 10), (3, 11), (4, 10)])
def test_a_wrong_vector_length_is_named_until_it_is_put_right(length, count):
    stream = SampleStream(LINK)
    losses(stream, *(message(count * index, count, length=length) for index in range(10)))
    assert f"have {length} item" in stream.advice
    losses(stream, Event.DISCONNECTED, message(0, 10))
    assert stream.advice is None


@pytest.mark.parametrize("stamped", [502, 505, 515])
def test_a_gap_and_the_time_stamp_after_it_count_once(stamped):
    stream = SampleStream(LINK)
    clock = SampleClock(LINK.sample_rate)
    stamps = {2: (5, 0.002), stamped: (5, stamped / LINK.sample_rate)}
    gaps = []
    for offset in (0, 502, 512):
        tags = [(at, "rx_time", stamp) for at, stamp in stamps.items() if offset <= at < offset + 10]
        chunk = stream.add(message(offset, 10, *tags))
        assert len(chunk.times) == len(tags)
        told = {} if chunk.lost is None else {0: chunk.lost}
        gaps += clock.follow(10, dict(chunk.times), told).values()
    assert gaps == [492]
    assert clock.position == 522


def test_only_known_and_valid_tags_pass():
    stream = SampleStream(LINK)
    bad = (1, "rx_time", "noon"), (99, "rx_time", (1, 0.0)), (2, "risce_frame", FRAME | {"direct": np.ones(5)})
    chunk = stream.add(message(0, 10, *bad, (3, "risce_gap", 10**9), (4, "risce_frame", FRAME | {"extra": 1})))
    assert (chunk.lost, chunk.times, [(at, "extra" in tag) for at, tag in chunk.frames]) == (None, [], [(4, False)])
    assert counted(stream) == {"bad_tags": 3}


@many
@given(st.lists(damaged(message(5, 2, (5, "rx_time", (1, 0.5)), (6, "risce_frame", FRAME))[0]), max_size=3))
def test_damaged_sample_messages(messages):
    stream = SampleStream(LINK)
    for data in messages:
        before = stream.counters["malformed_messages"]
        if chunk := stream.add([data]):
            assert data.endswith(chunk.samples.tobytes()) and chunk.samples.shape[1] == 2
            for at, value in chunk.times + chunk.frames:
                assert 0 <= at < len(chunk.samples) and pmt.deserialize_str(pmt_wire.encode(value))
        else:
            assert stream.counters["malformed_messages"] == before + 1 or not data or data[:3] == b"\xf0\x5f\x01"


extremes = st.sampled_from([0.0, 1e-300, 1e-28, 1e-14, 1, -1, 1e8, 1e17, 1e38, 1e300, np.inf, np.nan])


@many
@given(st.dictionaries(st.sampled_from(list(FRAME)), extremes), st.dictionaries(st.sampled_from(list(FRAME)), values))
def test_no_frame_tag_that_passes_can_stop_the_receiver(scales, replaced):
    tag = FRAME | {name: FRAME[name] * scale for name, scale in scales.items()}
    estimates = np.zeros(1, estimate_type(LINK.settings))
    estimates["measured"]["active"], estimates["measured"]["noise_var"], estimates["channels"]["cascade"] = (
        True,
        0.01,
        1,
    )
    for candidate in (tag, tag | replaced):
        if checked := checked_frame(candidate, LINK):
            context = context_from_tag(pmt_wire.decode(pmt_wire.encode(checked))[0], LINK.settings)
            assert BatchMeter(LINK, compare=True)(estimates, [context])["nmse_db"][0] >= 0


@many
@given(damaged(pmt_wire.encode({"time": (1, 0.5), "frame": FRAME, "list": [None, 1j]})) | st.binary(max_size=40))
def test_damaged_pmts(data):
    try:
        assert 0 < pmt_wire.decode(data)[1] <= len(data)
    except RisceError as error:
        assert "malformed" in str(error)


def test_a_report_survives_the_wire():
    report = decode_report(encode_report(REPORT))
    assert (report.topic, report.fields, report.sequence) == ("estimate", REPORT.fields, 5)
    assert np.array_equal(report.arrays["cascade"], REPORT.arrays["cascade"])
    fields = {"snr": [float("nan"), np.float32(2)]}
    assert decode_report(encode_report(Report("status", fields))).fields == {"snr": [None, 2]}


@pytest.mark.parametrize(
    "change",
    [{"version": 2}, {"version": True}, {"sequence": -1}, {"arrays": {"cascade": [-1]}}, {"frame": float("nan")}],
)
def test_a_wrong_header_is_refused(change):
    topic, header, data = encode_report(REPORT)
    with pytest.raises(RisceError):
        decode_report([topic, json.dumps(json.loads(header) | change).encode(), data])


shapes = st.dictionaries(st.text(max_size=1), values | st.lists(st.sampled_from([0, 1, 24, -1, 2**62]), max_size=40))
headers = st.fixed_dictionaries({"version": st.just(1), "sequence": st.just(0) | values, "arrays": shapes | values})


@many
@given(st.tuples(*map(damaged, encode_report(REPORT))), st.none() | headers, st.integers(0, 3))
def test_damaged_reports(parts, header, count):
    parts = [b"status", json.dumps(header).encode(), parts[2]] if header else parts
    try:
        report = decode_report(parts[:count])
    except RisceError as error:
        assert len(str(error)) < 200
    else:
        assert [array.tobytes() for array in report.arrays.values()] == list(parts[2:count])


REQUEST = {"version": 1, "command": "set", "key": "method", "value": "vamp"}
changed_requests = st.dictionaries(st.sampled_from([*REQUEST, "other"]), values, max_size=2)


@many
@given(damaged(json.dumps(REQUEST).encode()) | changed_requests.map(lambda new: json.dumps(REQUEST | new).encode()))
def test_damaged_requests(request_bytes):
    changes = []
    server = ControlServer(lambda: {"frames": 1}, ["method"], lambda *change: changes.append(change))
    reply = json.loads(server.answer(request_bytes))
    if "error" in reply:
        assert server.refused == 1 and not changes and "Error:" not in reply["error"]
    else:
        assert reply["status"] == {"frames": 1} and changes == [("method", json.loads(request_bytes)["value"])]
