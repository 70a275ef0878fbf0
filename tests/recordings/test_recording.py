"""`run --record`, and what comes back out of a recording."""

import json
import resource
import subprocess

import numpy as np
import pmt
import pytest
import sigmf

from gnuradio import blocks, gr, risce
from recording_tools import estimated, raw_files, read_all
from risce import Link
from risce._errors import RisceError
from risce.blocks.recorder import recorder
from risce.files.capture_files import open_capture
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.recording import add_recorder
from risce.flowgraphs.simulated import SimulatedLink
from signals import flattened
from support import COMMAND, assert_refused, cli

pytestmark = pytest.mark.filterwarnings("error:Found undeclared extensions")
PAIR = Link(antennas=2)


def record(link, frames, path, force=False):
    flowgraph, live = SimulatedLink(link, frames), []
    flowgraph.reporter.collectors.append(lambda estimates, _: live.append(flattened(estimates)))
    add_recorder(flowgraph, path, force)
    flowgraph.run_to_end(timeout=60)
    return np.concatenate(live)


def replayed(source, count=2**30):
    graph, sinks = Flowgraph("test", PAIR), [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        graph.connect((source, port), blocks.head(gr.sizeof_gr_complex, count), sink)
    graph.run_to_end(timeout=30)
    return np.array(sinks[0].data()), [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sinks[0].tags()]


@pytest.mark.parametrize(
    ("frames", "keys"),
    [
        (1, {}),
        (25, {"faults": {"lose_samples": 7000, "start_sample": 900}}),
        (25, {"faults": {"lose_samples": 300}, "training": {"sync_slots": 0}}),
        (25, {"faults": {"lose_samples": 300, "tag_losses": False}, "training": {"sync_slots": 0}}),
    ],
)
def test_a_recording_gives_the_live_estimates_again(tmp_path, frames, keys):
    live = record(Link(**keys), frames, tmp_path / "take.sigmf-data")
    sigmf.fromfile(tmp_path / "take.sigmf-meta").validate()
    again, good = estimated([tmp_path / "take"], tmp_path / "out.npz"), live[live["good"]]
    assert again["total_frames"] >= frames and len(good) >= 0.6 * frames
    for name in ("frame", "start_sample", "cascade"):
        np.testing.assert_allclose(again[name][: len(good)], good[name], atol=1e-5)
    assert (again["dropped_frames"] > 0) == bool(keys)


def test_a_recording_needs_and_names_nothing_local(tmp_path):
    np.savetxt(tmp_path / "schedule.csv", np.random.default_rng(0).integers(0, 2, (16, 4)))
    link = Link(
        surface={"rows": 2, "columns": 2, "bits": 1, "secret_key": str(tmp_path / "key")},
        training={"schedule": str(tmp_path / "schedule.csv")},
        zmq={"secret_key": str(tmp_path / "key")},
    )
    record(link, 3, tmp_path / "take")
    (tmp_path / "schedule.csv").unlink()
    text = (tmp_path / "take.sigmf-meta").read_text()
    assert tmp_path.name not in text and "zmq" not in text
    assert len(estimated([tmp_path / "take"], tmp_path / "out.npz")["cascade"]) >= 3


def test_gaps_become_segments_and_then_tags(tmp_path):
    samples = np.arange(300_000) * (1 + 2j)
    stamps = [(0, 5, 0.0), (1000, 5, 0.001), (2000, 5, 0.0025), (280_000, 1, 0.0)]
    tags = [
        (at, "rx_time", pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(part))) for at, whole, part in stamps
    ]
    tags += [(3000, "risce_gap", pmt.from_long(7))]
    tags = [gr.tag_utils.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F)) for at, key, value in tags]
    graph, block = Flowgraph("test", PAIR), recorder(PAIR, tmp_path / "take")
    for port in range(2):
        source = blocks.vector_source_c(samples * (port + 1), False, 1, tags)
        graph.connect(source, (block, port), blocks.null_sink(gr.sizeof_gr_complex))
    graph.run_to_end(timeout=30)
    block.close()

    recording = sigmf.fromfile(tmp_path / "take.sigmf-meta")
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), np.outer(samples, [1, 2]))
    assert [segment["core:global_index"] for segment in recording.get_captures()] == [0, 2500, 3507, 280_507]
    data, tags = replayed(risce.capture_source(None, tmp_path / "take"))
    np.testing.assert_array_equal(data, samples)
    assert tags == [(2000, "risce_gap", 500), (3000, "risce_gap", 7), (280_000, "risce_gap", 0)]


def test_repeat_marks_the_seam(tmp_path):
    samples = np.arange(2000).reshape(2, -1) * 1j
    data, tags = replayed(risce.capture_source(PAIR, raw_files(tmp_path, samples), repeat=True), 2500)
    np.testing.assert_array_equal(data, np.tile(samples[0], 3)[:2500])
    assert tags == [(1000, "risce_gap", 0), (2000, "risce_gap", 0)]


def test_an_earlier_recording_is_replaced_only_by_force_and_by_samples(tmp_path):
    (tmp_path / "take.sigmf-data").write_bytes(b"precious")
    with pytest.raises(RisceError, match="--force"):
        add_recorder(SimulatedLink(PAIR), tmp_path / "take", force=False)
    add_recorder(SimulatedLink(PAIR), tmp_path / "take", force=True)
    assert (tmp_path / "take.sigmf-data").read_bytes() == b"precious"
    record(PAIR, 1, tmp_path / "take", force=True)
    assert open_capture([tmp_path / "take"]).samples >= PAIR.frame_length
    with pytest.raises(RisceError, match="--record"):
        add_recorder(Flowgraph("no samples", PAIR), tmp_path / "other", force=False)


def test_a_killed_run_leaves_every_frame_that_it_reported(tmp_path):
    command = [*COMMAND, "run", "--headless", "--json", "--record", tmp_path / "take"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        try:
            starts = [json.loads(run.stdout.readline())["start_sample"] for _ in range(10)]
        finally:
            run.kill()
    sigmf.fromfile(tmp_path / "take.sigmf-meta").validate()
    assert estimated([tmp_path / "take"], tmp_path / "out.npz")["start_sample"][:10].tolist() == starts


def test_a_full_disk_ends_the_run_and_keeps_the_rest(tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000_005, 12_000_005))

    result = cli("run", "--headless", "--frames", 10**6, "--record", tmp_path / "take", preexec_fn=limit_files)
    assert_refused(result, "cannot write", "take.sigmf-data", "space")
    capture = open_capture([tmp_path / "take"])
    assert not capture.warnings and read_all(capture).shape[1] > 200_000
