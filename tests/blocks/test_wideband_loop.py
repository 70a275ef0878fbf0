"""A wideband link in the simulated loop, and what its blocks tell each other."""

import numpy as np
import pmt
import pytest

from flowgraph_tools import Graph, pdu
from gnuradio import blocks, risce
from risce.flowgraphs.simulated import SimulatedLink
from support import db, gaussian, nmse
from wide_links import SPREAD_NS, SUBCARRIERS, wide_link

FREE_RUNNING = {"faults.frequency_offsets": [900, -333], "faults.timing_offsets": [3.3, 40], "faults.clock_ppm": 2}


def run(flowgraph):
    lines = []
    flowgraph.reporter.subscribe(lambda report: lines.append(report.fields), ["metrics"])
    flowgraph.run_to_end(timeout=90)
    return flowgraph.reporter.summary(), lines


@pytest.mark.parametrize("sync_slots", [31, 0])
def test_the_loop_closes(sync_slots):
    summary, _ = run(SimulatedLink(wide_link(FREE_RUNNING | {"training.sync_slots": sync_slots}), 10))
    assert summary["good"] == 10
    assert summary["nmse_db"] < -26
    assert summary["check_nmse_db"] == pytest.approx(summary["nmse_db"], abs=2)
    assert summary["delay_spread_ns"] == pytest.approx(SPREAD_NS, rel=0.2)
    assert summary["sum_rate"]["mmse"] == pytest.approx(summary["perfect_rate"]["mmse"], rel=0.03)
    assert summary["sum_rate"]["mmse"] > summary["random_rate"]["mmse"] + 1.5


def test_tracking_shortens_the_training_of_moving_users():
    moving = {"antennas": 6, "training.tracking_patterns": 8, "simulation.user_coherence_time": 0.5}
    _, lines = run(SimulatedLink(wide_link(FREE_RUNNING | moving), 20))
    assert all(line["good"] for line in lines)
    short = [line for line in lines if line["short"]]
    assert len(short) > 5
    for line in short:
        assert line["nmse_db"] < -22
        assert line["predicted_nmse_db"] == pytest.approx(line["nmse_db"], abs=2)


def test_messages_carry_the_band_beside_the_carrier():
    flowgraph = SimulatedLink(wide_link(), 5)
    stores = {port: blocks.message_debug() for port in ("truth", "estimate", "pattern", "weights")}
    for port, store in stores.items():
        flowgraph.msg_connect(flowgraph.air if port == "truth" else flowgraph.receiver, port, store, "store")
    run(flowgraph)
    truth, estimate, pattern, weights = (store.get_message(0) for store in stores.values())

    def entry(meta, name):
        return pmt.to_python(pmt.dict_ref(meta, pmt.intern(name), pmt.PMT_NIL))

    for meta, name, carrier in (
        (truth, "band_direct", entry(truth, "direct")),
        (pmt.car(estimate), "band_cascade", pmt.to_python(pmt.cdr(estimate))),
        (pmt.car(pattern), "band_channel", entry(pmt.car(pattern), "channel")),
        (pmt.car(weights), "band_weights", pmt.to_python(pmt.cdr(weights))),
    ):
        np.testing.assert_array_equal(entry(meta, name).reshape(SUBCARRIERS, -1)[SUBCARRIERS // 2], carrier)
    np.testing.assert_allclose(entry(pmt.car(estimate), "frequencies_hz"), flowgraph.link.frequencies_hz, rtol=1e-6)


def test_the_precoder_s_streams_run_through_the_subcarriers():
    rng = np.random.default_rng(0)
    band = gaussian(rng, SUBCARRIERS, 3, 2)
    symbols = gaussian(rng, 2, 40 * SUBCARRIERS)
    top = Graph()
    precoder = risce.precoder(wide_link(), "zf")
    precoder.on_pattern(pdu(np.ones(16), band_channel=band, noise_var=0.01))
    top.feed(symbols, precoder)
    sinks = [top.collect((precoder, antenna)) for antenna in range(3)]
    top.finish(max_items=101)
    sent = np.array([sink.data() for sink in sinks])
    for subcarrier, channel in enumerate(band):
        gains = channel.T @ sent[:, subcarrier::SUBCARRIERS] @ np.linalg.pinv(symbols[:, subcarrier::SUBCARRIERS])
        assert db(nmse(gains, np.diag(np.diag(gains)))) < -80
