import csv
import time

import numpy as np
import pmt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowgraph_tools import Graph
from gnuradio import blocks as stock
from gnuradio import gr
from gnuradio import risce as blocks
from risce import RisceError
from risce.files.export import export
from risce.flowgraphs.radio import RadioLink
from risce.radios.backlog import Backlog
from risce.surfaces import Wiring
from risce.surfaces.gpio import gpio_wiring
from risce.surfaces.timetable import Timetable
from risce.sync.clock import SampleClock
from testbed import gpio_link, mean_db, radio_link, run, run_link

WIRINGS = {
    "direct pins": lambda: radio_link("USRP-GPIO:fp0", gpio_pins=[7, 0, 1, 2, 3, 4, 5, 31]),
    "two bits, grouped": lambda: radio_link(
        "usrp-gpio:FP0", {"surface.bits": 2, "surface.group": [2, 1]}, gpio_pins=list(range(8))
    ),
    "a table with sync slots": lambda: gpio_link({"training.sync_slots": 31, "surface.order": "snake"}),
}


@pytest.mark.parametrize("wiring", WIRINGS)
def test_the_loop_closes(wiring):
    flowgraph, lines = run_link(WIRINGS[wiring](), 6)
    steered = [line for line in lines if line["pattern"]]
    assert all(line["good"] for line in lines)
    assert mean_db(lines, "nmse_db") < -30
    assert steered
    assert all(abs(line["gain_db"] - line["predicted_gain_db"]) < 0.3 for line in steered)
    assert not any(flowgraph.testbed.base_station.usrp.counts.values())


@pytest.mark.parametrize("link", [gpio_link(gpio_data=[]), radio_link(None, {"training.sync_slots": 31})])
def test_a_wiring_that_cannot_steer_says_so(link):
    flowgraph, lines = run_link(link, 4)
    assert [(line["good"], line["pattern"]) for line in lines] == [(True, 0)] * 4
    assert mean_db(lines, "nmse_db") < -30
    assert "reference pattern" in flowgraph.reporter.status()["warnings"][0]


def test_a_controller_written_from_the_manual_shows_the_right_patterns(tmp_path):
    link = gpio_link(
        {"surface.rows": 6, "surface.group": [2, 2], "surface.order": "columns", "surface.dead": [[0, 1]]},
        gpio_clock=3,
        gpio_reset=0,
        gpio_data=[5, 1, 6],
    )
    export(link, tmp_path, False, [])
    table = list(csv.reader((tmp_path / "patterns.csv").read_text().splitlines()))[1:]
    hold = np.array([1, -1, -1, 1, 1, -1.0])
    row, clock, register, shown = 5, 0, [], []
    for at, word in gpio_wiring(link, link.settings.radio).commands(hold):
        if word & 8 and not clock:
            assert at == len(shown) * link.layouts[0].slot_length
            row = 0 if word & 1 else row + 1
            if not any(kind == "hold" for _, kind, *_ in table[: row + 1]):
                register += [word >> pin & 1 for pin in (5, 1, 6)]
            shown.append(register[-24:] if table[row][1] == "hold" else list(map(int, table[row][2:])))
        clock = word & 8
    assert np.array_equal(shown, Wiring(link.settings.surface).to_device(link.layouts[0].holding(hold)))


def test_the_public_blocks_make_a_testbed_in_any_order():
    link, top = gpio_link(tx_gain=0, downlink_gain=0, downlink_samples=1000), gr.top_block()
    downlink, gpio, receiver = blocks.downlink_radio(link), blocks.gpio_surface(link), blocks.receiver(link)
    pilots, source, users = blocks.pilot_source(link, 3.0), blocks.radio_source(link), blocks.user_radio(link)
    symbols = stock.vector_source_c([1, 1j, -1, 1, -1j], True)
    for port in range(2):
        top.connect((pilots, port), (users, port))
        top.connect((source, port), (gpio, port), (receiver, port))
        top.connect(symbols, (downlink, port))
    top.msg_connect(gpio, "command", source, "command")
    top.msg_connect(receiver, "pattern", gpio, "pattern")
    top.msg_connect(gpio, "pause", downlink, "pause")
    top.msg_connect(downlink, "downlink", receiver, "downlink")
    top.start()
    deadline = time.monotonic() + 30
    while not (summary := receiver.monitor.summary())["downlink"] and time.monotonic() < deadline:
        time.sleep(0.05)
    top.stop()
    top.wait()
    blocks.raise_failure()
    assert summary["downlink"] and summary["good"] == summary["frames"]
    assert abs(summary["snr_db"] - 10) < 1  # The pilots were three times too loud, and were limited.


def test_overflows_cost_only_the_frames_that_they_touch():
    flowgraph, lines = run_link(gpio_link({"faults.lose_samples": 4000, "faults.every_frames": 4}), 16)
    status, good = flowgraph.reporter.status(), [line for line in lines if line["good"]]
    assert status["counters"]["overflows"] >= 3
    assert set(status["dropped"]) == {"lost_samples"}
    assert len(good) >= 8
    assert max(line["nmse_db"] for line in good) < -30


def test_a_host_that_stalls_drops_frames_and_counts_late_commands():
    flowgraph = RadioLink(gpio_link(), 10)
    usrp, stalls = flowgraph.testbed.base_station.usrp, [0.4, 0.62]
    receive = usrp.receive

    def receive_after_stalls(most):
        if stalls and usrp.now > stalls[0] * 250e3:
            del stalls[0]
            usrp.advance(5500)  # 22 ms, which the radio's buffer still holds
        return receive(most)

    usrp.receive = receive_after_stalls
    lines = run(flowgraph)
    status = flowgraph.reporter.status()
    assert status["counters"]["late_commands"] > 0 == status["counters"]["overflows"]
    assert 2 <= status["dropped"]["lost_samples"] == sum(status["dropped"].values()) <= 4
    assert max(line["nmse_db"] for line in lines if line["good"]) < -30
    assert usrp.counts["late"] <= status["counters"]["late_commands"]
    assert "late" in status["warnings"][0]


def test_a_queue_smaller_than_the_link_claims_is_not_overfilled():
    flowgraph, _ = run_link(gpio_link(command_queue=100), 2)
    assert not flowgraph.testbed.base_station.usrp.counts["blocked"]


@given(st.lists(st.tuples(st.integers(1, 3000), st.integers(0, 9000)), min_size=50, max_size=200))
def test_commands_are_never_late_out_of_order_or_too_many(steps):
    link = gpio_link()
    timetable, received, sent = Timetable(link, link.settings.radio), 60000, []
    for count, backlog in steps:
        received += count
        due = [position for position, _ in timetable.due(received, received + backlog)]
        assert all(position > received + backlog for position in due)
        sent += due
        assert sum(position >= received for position in sent) < 16
    assert sent == sorted(set(sent))


def test_a_stall_after_sending_spoils_the_frame_too():
    link = gpio_link({"training.guard": 19488})  # Slots of 80 ms, so that no unsent command can be late.
    for stall, is_spoilt in ((1000, False), (21000, True)):
        timetable, received = Timetable(link, link.settings.radio), 0
        while not timetable.due(received, received):
            received += 500
        timetable.due(received + 500, received + stall)
        assert (timetable.held(0) is None) == is_spoilt


def test_the_remedy_for_a_slot_rate_is_exact():
    with pytest.raises(RisceError, match=r"6250 slots a second.*holds 375.*from 40 to 667"):
        RadioLink(gpio_link({"training.pilot_length": 32, "training.guard": 8}))
    with pytest.raises(RisceError, match="from 666 to 667"):
        RadioLink(gpio_link({"training.guard": 154}))
    _, lines = run_link(gpio_link({"training.guard": 155}), 3)
    assert all(line["good"] for line in lines)


def test_radio_time_stays_exact_far_from_zero():
    clock = SampleClock(25e6)
    assert clock.follow(1000, {0: (1_700_000_000, 0.999_999_96)}, {}) == {}
    assert clock.note((1_700_000_001, 0.001), None) == 24001
    assert clock.position == 25001
    days = 3 * 86400 * 25_000_000 + 7
    assert clock.position_at(*clock.time_at(days)) == days


def test_a_radio_whose_time_goes_backwards_is_refused():
    link, graph = radio_link("simulated"), Graph()
    stamps = [
        gr.python_to_tag(
            (at, pmt.intern("rx_time"), pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(0)), pmt.PMT_F)
        )
        for at, whole in ((0, 9), (500, 8))
    ]
    graph.feed(np.zeros((2, 1000)), blocks.stepped_receiver(link), stamps)
    with pytest.raises(RisceError, match="backwards"):
        graph.finish()


def test_a_backlog_is_told_from_a_slow_crystal():
    backlog = Backlog(1e6)
    for second in range(1000):
        assert backlog.newest(second * 999_950, 50 + second) == second * 999_950
    assert abs(backlog.newest(999 * 999_950 + 2000, 1049.03) - (999 * 999_950 + 30000)) < 10
