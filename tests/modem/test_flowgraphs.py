"""The modem's blocks, in the simulated link and on the virtual radio."""

import subprocess
import sys

import numpy as np
import pmt
import pytest

import risce
from flowgraph_tools import until
from gnuradio import blocks
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.simulated import SimulatedLink
from risce.modem.schemes import SCHEMES
from support import ROOT
from testbed import gpio_link, radio_link, run

DATA = {"downlink.test_traffic": True}
OWN_CLOCKS = {"faults.frequency_offsets": [4000, -2500], "faults.clock_ppm": 20, "faults.timing_offsets": [0.4, 3]}


def assert_delivers(flowgraph, least_packets):
    figures = flowgraph.modem.figures()
    assert figures["delivered"].min() >= least_packets
    assert figures["lost"].sum() <= 1 + 0.02 * figures["delivered"].sum()
    return figures


def test_the_lines_have_the_goodput_after_all_overhead():
    link = risce.Link(simulation={"snr_db": 5}).replace(DATA | OWN_CLOCKS)
    flowgraph = SimulatedLink(link, frames=60)
    reports = []
    for receiver in flowgraph.modem_receivers.values():
        receiver.listeners.append(lambda report, *_: reports.append(report))
    lines = run(flowgraph)
    figures = assert_delivers(flowgraph, 150)
    assert figures["sinr_db"] == pytest.approx(figures["computed_sinr_db"], abs=2)
    # An SINR near a threshold changes the scheme from one burst to the next.
    efficiencies = {scheme.name: scheme.efficiency for scheme in SCHEMES}
    bits = [np.mean([efficiencies[each.scheme] for each in reports if each.user == user][-31:]) for user in range(2)]
    period = (link.frame_length + link.settings.downlink_samples) / link.sample_rate
    assert lines[-1]["goodput_kbps"] == pytest.approx(191 * 48 * np.array(bits) / period / 1000, rel=0.1)
    assert max(lines[-1]["packet_loss_percent"]) < 2


def test_a_link_without_data_has_no_such_fields():
    assert "goodput_kbps" not in run(SimulatedLink(risce.Link(), frames=2))[-1]


def test_a_wideband_link_carries_data():
    flowgraph = SimulatedLink(risce.Link.load(ROOT / "examples/wideband.toml").replace(DATA), frames=25)
    run(flowgraph)
    assert_delivers(flowgraph, 20)


def test_the_fair_choice_serves_more_users_than_antennas():
    link = risce.Link(antennas=1, users=3, beamforming={"objective": "fair"}, simulation={"user_power_db": [0, -15, 0]})
    flowgraph = SimulatedLink(link.replace(DATA), frames=50)
    run(flowgraph)
    assert_delivers(flowgraph, 20)


def test_the_users_reports_mend_a_prediction_that_is_too_hopeful():
    link = risce.Link(simulation={"snr_db": 15}, faults={"phase_noise_deg": 8})
    flowgraph = SimulatedLink(link.replace(DATA), frames=80)
    run(flowgraph)
    figures = flowgraph.modem.figures()
    assert (figures["computed_sinr_db"] > figures["sinr_db"] + 3).all()
    assert (figures["delivered"] > 2 * figures["lost"]).all()


def test_a_flood_is_counted_and_an_offer_waits():
    link = risce.Link(downlink={"test_traffic": True, "queue_bytes": 20_000, "margin_db": 2})
    flowgraph = SimulatedLink(link)
    modem = flowgraph.modem
    modem.fill = None
    sinks = [blocks.message_debug() for _ in range(2)]
    for user, sink in enumerate(sinks):
        flowgraph.msg_connect(flowgraph.modem_receivers[user], "packets", sink, "store")
    packets = [np.random.default_rng(index).bytes(900) for index in range(300)]
    with flowgraph.running():
        for packet in packets:
            pdu = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(packet), list(packet)))
            modem.to_basic_block()._post(pmt.intern("user0"), pdu)
        assert all(modem.offer(1, packet, timeout=30) for packet in packets)
        until(lambda: (modem.figures()["delivered"] + modem.figures()["lost"] == 300).all(), 30)
        until(lambda: sinks[1].num_messages() == 300, 30)
        status = flowgraph.reporter.status()
    figures = modem.figures()
    assert figures["lost"].tolist() == figures["refused"].tolist() == [status["counters"]["refused_packets"], 0]
    assert figures["refused"][0] > 0 and sinks[0].num_messages() == figures["delivered"][0]
    assert [bytes(pmt.u8vector_elements(pmt.cdr(sinks[1].get_message(index)))) for index in range(300)] == packets


@pytest.mark.parametrize("make_link", [gpio_link, lambda *keys, **radio: radio_link("simulated", *keys, **radio)])
def test_the_virtual_radio_carries_data_past_the_users_own_pilots(make_link):
    radio = {"role": "both", "tx_gain": 0, "downlink_gain": 0, "downlink_samples": 12_000, "calibration": "start"}
    changes = DATA | {"simulation.snr_db": 25, "faults.frequency_offsets": [40, -25], "downlink.margin_db": 1}
    flowgraph = RadioLink(make_link(changes, **radio), frames=12)
    run(flowgraph)
    figures = assert_delivers(flowgraph, 10)
    assert figures["sinr_db"] == pytest.approx(figures["computed_sinr_db"], abs=2.5)
    assert flowgraph.testbed.counters["late_bursts"] == 0


def test_users_on_their_own_receive_too():
    link = gpio_link(role="users", users=[1], tx_gain=0, downlink_samples=4096)
    flowgraph = RadioLink(link, frames=30)
    flowgraph.run_to_end(60)
    assert list(flowgraph.modem_receivers) == [1]
    assert flowgraph.reporter.status()["downlink"]["goodput_kbps"] == [None, 0]


def test_a_pause_that_is_too_short_is_refused():
    with pytest.raises(risce.RisceError, match=r"simulation\.downlink_samples = 500 leaves no room .* 816 or more"):
        SimulatedLink(risce.Link(simulation={"downlink_samples": 500}).replace(DATA))


def test_endurance_with_data_in_short():
    command = [sys.executable, ROOT / "benchmarks/endurance_data.py", "--seconds", "4", "--sample-rate", "1e6"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=100)
    # Memory is still settling this early.
    assert [line[:2] for line in result.stdout.splitlines()[1:]] == ["ok"] * 4, result.stdout + result.stderr
