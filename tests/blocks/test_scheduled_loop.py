"""The objectives that schedule, in the whole simulated link."""

import numpy as np
import pmt
import pytest

from gnuradio import blocks
from risce import Link, RisceError
from risce.flowgraphs.simulated import SimulatedLink

CROWDED = {"antennas": 2, "users": 4, "surface": {"rows": 4, "columns": 4, "bits": 1}}


def run(flowgraph):
    patterns = []
    flowgraph.reporter.subscribe(lambda report: patterns.append(report.fields), ["pattern"])
    flowgraph.run_to_end(timeout=90)
    return flowgraph.reporter.summary(), patterns


def flags(*values):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(values), values))


@pytest.mark.parametrize("tones", [1, 8])
def test_the_reported_rate_is_what_the_users_measure_and_beats_serving_all(tones):
    link = Link(**CROWDED, training={"tones": tones})
    everyone, _ = run(SimulatedLink(link, 12))
    summary, _ = run(SimulatedLink(link.replace({"beamforming.objective": "scheduled"}), 30))
    sinrs = np.nan_to_num(10 ** (np.array(summary["downlink"]["sinr_db"], float) / 10))
    assert summary["sum_rate"]["mmse"] == pytest.approx(np.log2(1 + sinrs).sum(), rel=0.04)
    assert summary["sum_rate"]["mmse"] == pytest.approx(summary["perfect_rate"]["mmse"], rel=0.04)
    assert summary["sum_rate"]["mmse"] > everyone["sum_rate"]["mmse"]


def test_a_fair_link_serves_more_users_than_antennas():
    _, patterns = run(SimulatedLink(Link(**CROWDED, beamforming={"objective": "fair"}), 30))
    is_served = np.array([fields["powers"] for fields in patterns]) > 0
    assert (is_served.mean(axis=0) > 0.2).all()


def test_the_receivers_waiting_port_picks_the_users():
    flowgraph = SimulatedLink(Link(**CROWDED, beamforming={"objective": "scheduled"}), 100)
    strobe = blocks.message_strobe(flags(0, 0, 1, 0), 5)
    flowgraph.msg_connect(strobe, "strobe", flowgraph.receiver, "waiting")
    _, patterns = run(flowgraph)
    assert patterns[-1]["powers"] == [0, 0, 1, 0]


def test_flags_for_another_number_of_users_end_the_run():
    flowgraph = SimulatedLink(Link(**CROWDED), 100)
    flowgraph.receiver.optimizer.to_basic_block()._post(pmt.intern("waiting"), flags(1, 0))
    with pytest.raises(RisceError, match="waiting must be 4 flags"):
        run(flowgraph)
