"""Each block on the real scheduler."""

import gc
import subprocess
import sys
import time

import numpy as np
import pmt
import pytest

import risce as library
from flowgraph_tools import Graph, pdu
from gnuradio import blocks, channels, filter, gr, risce
from risce import Link, RisceError
from signals import LAB, OFFSETS, received
from support import aligned_nmse, db, gaussian

FRAME = LAB.frame_length


def test_the_pilot_source_sends_the_links_waveform():
    graph, source = Graph(), risce.pilot_source(LAB, amplitude=0.5)
    sinks = [graph.collect((source, user), 200_003) for user in range(3)]
    graph.finish()
    np.testing.assert_allclose([sink.data() for sink in sinks], 0.5 * LAB.waveform(200_003), atol=1e-6)


def emulate(link, sent, max_items=10**7):
    graph, air, scheduler = Graph(), risce.channel_emulator(link), risce.surface_scheduler(link)
    graph.feed(sent, air)
    graph.connect(scheduler, (air, link.users))
    sinks = [graph.collect((air, antenna)) for antenna in range(link.antennas)]
    graph.finish(max_items)
    return np.array([sink.data() for sink in sinks]), sinks[0].tags()


def test_the_emulator_follows_the_model_sample_by_sample():
    link, sent = (
        LAB.replace({"simulation.snr_db": 120, "simulation.direct_db": 0}),
        gaussian(np.random.default_rng(0), 3, FRAME + 77),
    )
    samples, tags = emulate(link, sent)
    truth = pmt.to_python(next(tag.value for tag in tags if str(tag.key) == "risce_frame"))
    first, second, direct = (
        truth["ris_to_bs"].reshape(4, 64),
        truth["users_to_ris"].reshape(64, 3),
        truth["direct"].reshape(4, 3),
    )
    reflections = np.tile(link.reflections(), (2, 1))[: FRAME + 77]
    np.testing.assert_allclose(samples, direct @ sent + first @ (reflections.T * (second @ sent)), atol=1e-3)


def test_the_emulator_does_not_depend_on_how_the_stream_is_cut():
    faults = {
        "start_sample": 99,
        "frequency_offsets": [900, -50, 0],
        "phase_drift_deg": 5,
        "clock_ppm": 20,
        "settling": 4,
    }
    link = LAB.replace({"faults": faults | {"lose_samples": 300, "nan_samples": 2, "every_frames": 2, "dc_db": 0}})
    sent = link.waveform(3 * FRAME)
    whole = emulate(link, sent)[0]
    assert whole.shape == (4, 3 * FRAME - 399)
    np.testing.assert_array_equal(emulate(link, sent, max_items=333)[0], whole)


def test_the_receiver_survives_gnu_radios_own_channel():
    """Each user is delayed and shifted apart from the others, and each antenna is resampled 20 ppm off."""
    rng, count = np.random.default_rng(1), 30 * FRAME
    cascade = np.einsum("kn,nm->nkm", gaussian(rng, 4, 64), gaussian(rng, 64, 3))
    gains = np.tensordot(LAB.reflections(), cascade, 1) + 40 * gaussian(rng, 4, 3)
    graph, receiver, users = Graph(), risce.receiver(LAB), []
    for user, waveform in enumerate(LAB.waveform(count)):
        users.append(channels.channel_model(frequency_offset=OFFSETS[user]))
        graph.connect(blocks.vector_source_c(waveform), blocks.delay(gr.sizeof_gr_complex, 5 + 11 * user), users[-1])
    for antenna in range(4):
        total = blocks.add_cc()
        for user in range(3):
            product = blocks.multiply_cc()
            graph.connect(users[user], product, (total, user))
            graph.connect(blocks.vector_source_c(gains[:, antenna, user], True), (product, 1))
        radio = channels.channel_model(noise_voltage=np.sqrt(6.4), noise_seed=antenna + 1)
        late, clock = blocks.skiphead(gr.sizeof_gr_complex, 1234), filter.mmse_resampler_cc(0.3, 1 + 20e-6)
        graph.connect(total, clock, radio, blocks.add_const_cc(5 + 2j), late, (receiver, antenna))
    reports = graph.reports(receiver.monitor, "estimate")
    graph.finish()
    assert [report.fields["good"] for report in reports] == [True] * len(reports)
    assert len(reports) >= 28
    assert db(np.mean([aligned_nmse(report.arrays["cascade"], cascade) for report in reports])) < -26


@pytest.mark.parametrize("max_items", [10**7, 777])
def test_a_finite_stream_gives_every_frame_as_a_pdu(max_items):
    signal, graph, receiver, store = received(frames=12), Graph(), risce.receiver(LAB), blocks.message_debug()
    graph.feed(signal.samples, receiver)
    graph.msg_connect(receiver, "estimate", store, "store")
    graph.finish(max_items)
    assert receiver.monitor.status()["good"] == store.num_messages() == 12
    meta, cascade = pmt.to_python(store.get_message(11))
    assert (meta["frame"], meta["start_sample"]) == (11, 11 * FRAME)
    assert db(aligned_nmse(cascade.reshape(64, 4, 3), signal.cascade)) < -26


def test_an_rx_time_tag_reveals_a_gap_of_exactly_one_frame():
    samples = np.delete(received().samples, np.s_[FRAME + 100 : 2 * FRAME + 100], axis=1)
    stamps = {0: 0.999, FRAME + 100: 0.999 + (2 * FRAME + 100) / 1e6}
    tags = [
        gr.python_to_tag(
            (
                offset,
                pmt.intern("rx_time"),
                pmt.make_tuple(pmt.from_uint64(int(at)), pmt.from_double(at % 1)),
                pmt.PMT_F,
            )
        )
        for offset, at in stamps.items()
    ]
    graph, receiver = Graph(), risce.receiver(LAB)
    graph.feed(samples, receiver, tags)
    graph.finish()
    status = receiver.monitor.status()
    assert (status["good"], status["dropped"]) == (4, {"lost_samples": 2})


@pytest.mark.parametrize("kind", ["mrt", "zf", "mmse"])
def test_the_precoder_puts_m_streams_onto_k_antennas(kind):
    rng = np.random.default_rng(2)
    channel, symbols = gaussian(rng, 4, 3), gaussian(rng, 3, 20_000)
    graph, precoder = Graph(), risce.precoder(LAB, kind)
    graph.feed(symbols, precoder)
    sinks = [graph.collect((precoder, antenna)) for antenna in range(4)]
    precoder.to_basic_block()._post(pmt.intern("pattern"), pdu(np.ones(64), channel=channel, noise_var=0.5))
    graph.finish()
    expected = library.precoder(channel, kind, noise_var=0.5) @ symbols
    np.testing.assert_allclose([sink.data() for sink in sinks], expected, atol=1e-5)


def precoding(samples, symbols):
    graph, receiver = Graph(), risce.receiver(LAB, precode=True)
    graph.feed([*samples, *symbols], receiver)
    return graph, [graph.collect((receiver, antenna)) for antenna in range(4)]


def test_symbols_that_come_before_the_first_frame_are_all_sent():
    symbols = gaussian(np.random.default_rng(3), 3, 20_000)
    graph, sinks = precoding(received(LAB, 4).samples, symbols)
    graph.finish()
    sent = np.array([sink.data() for sink in sinks])
    assert sent.shape == (4, 20_000)
    assert np.abs(sent).max(axis=0).min() > 0


def test_symbols_that_never_get_weights_end_in_an_error(monkeypatch):
    monkeypatch.setattr(sys.modules["risce.blocks.precoder"], "_LAST_PATTERN_SECONDS", 0.2)
    rng = np.random.default_rng(3)
    graph, sinks = precoding(gaussian(rng, 4, 3 * FRAME), gaussian(rng, 3, 1000))
    with pytest.raises(RisceError, match="no symbol was sent"):
        graph.finish()
    assert not sinks[0].data()


def test_a_stuck_optimiser_does_not_hold_up_estimation(monkeypatch):
    graph, receiver = Graph(), risce.receiver(LAB)
    decide = receiver.optimizer._steering.decide

    def decide_once_all_is_estimated(*arguments):
        deadline = time.monotonic() + 30
        while receiver.monitor.status()["frames"] < 600 and time.monotonic() < deadline:
            time.sleep(0.01)
        return decide(*arguments)

    monkeypatch.setattr(receiver.optimizer._steering, "decide", decide_once_all_is_estimated)
    graph.feed(received(frames=4).samples, receiver, repeats=150)
    graph.finish()
    assert receiver.monitor.status()["good"] == 600
    assert receiver.optimizer.skipped() >= 598


def test_a_pilot_source_for_some_users_also_refuses_a_path_for_its_link():
    with pytest.raises(RisceError, match="not str"):
        risce.pilot_source("link.toml", users=[0])


def test_a_bad_message_ends_the_run_with_the_blocks_name():
    graph, scheduler = Graph(), risce.surface_scheduler(LAB)
    graph.connect(scheduler, blocks.null_sink(scheduler.output_signature().sizeof_stream_item(0)))
    scheduler.to_basic_block()._post(pmt.intern("pattern"), pdu(np.ones(3)))
    with pytest.raises(RisceError, match=r"surface scheduler failed.*64"):
        graph.finish()


def test_a_script_that_never_asks_still_exits_non_zero():
    program = """
from gnuradio import gr, risce
link, graph = risce.Link(), gr.top_block()
source, air, sync = risce.transmitter(link), risce.channel_emulator(link), risce.receiver(link)
for port in range(3): graph.connect((source, port), (air, port))
for port in range(4): graph.connect((air, port), (sync, port))
sync.estimator._estimate._estimator = None
graph.run()
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert "risce estimator failed" in result.stderr


def test_a_block_that_nobody_keeps_is_not_freed_under_the_scheduler():
    graph = Graph()
    sink = graph.collect(risce.pilot_source(Link(users=1)), 10)
    gc.collect()
    graph.finish()
    assert len(sink.data()) == 10


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda samples: samples, []),
        (lambda samples: 0 * samples + 1, ["antenna 3 hears no user"]),
        (lambda samples: 2 * gaussian(np.random.default_rng(0), len(samples)), ["antenna 3 hears no user"]),
        (lambda samples: np.roll(samples, 1), ["skew of 1 sample"]),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_faulty_antenna_is_named(spoil, words):
    samples, graph, receiver = received().samples, Graph(), risce.receiver(LAB)
    graph.feed([*samples[:3], spoil(samples[3])], receiver)
    graph.finish()
    summary = receiver.monitor.summary()
    told = [summary["failure"]] if summary["failure"] else summary["warnings"] + summary["corrections"]
    assert len(told) == len(words)
    assert all(word in text for word, text in zip(words, told, strict=True))
