"""The virtual radio is only a proof if it is as unforgiving as a real one."""

import numpy as np
import pmt
import pytest

from flowgraph_tools import Graph, pdu
from gnuradio import blocks as stock
from gnuradio import gr
from gnuradio import risce as blocks
from risce import RisceError
from risce.blocks.event_counter import EventCounter
from risce.radios.testbed import testbed_of
from risce.radios.virtual_usrp import Burst
from testbed import gpio_link


@pytest.fixture
def link():
    return gpio_link({"faults.lose_samples": 300, "faults.every_frames": 1})


def command(attr, value, time=None):
    gpio = pmt.to_pmt({"bank": "FP0", "attr": attr, "value": value, "mask": 255})
    message = pmt.dict_add(pmt.make_dict(), pmt.intern("gpio"), gpio)
    return message if time is None else pmt.dict_add(message, pmt.intern("time"), time)


def at(seconds):
    return pmt.cons(pmt.from_uint64(0), pmt.from_double(seconds))


def wired(link):
    source, levels = blocks.radio_source(link), []
    source.usrp.on_pins = lambda word: levels.append((source.usrp.now, word))
    return source, levels


def test_a_tuple_for_the_time_kills_it(link):
    blocks.radio_source(link).on_command(command("OUT", 1, pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(0.5))))
    with pytest.raises(RisceError, match="virtual USRP source failed"):
        blocks.raise_failure()


def test_pins_need_ctrl_and_ddr(link):
    source, levels = wired(link)
    for attr, value in (("OUT", 5), ("DDR", 255), ("CTRL", 0)):
        source.on_command(command(attr, value))
    assert [word for _, word in levels] == [0, 0, 5]


def test_commands_run_in_order_under_a_time_that_persists(link):
    source, levels = wired(link)
    source.on_command(command("DDR", 255))
    source.on_command(command("CTRL", 0))
    source.usrp.advance(100)
    source.on_command(command("OUT", 1, at(0.0)))
    source.on_command(command("OUT", 2, at(0.004)))
    source.on_command(command("OUT", 3))
    source.on_command(command("OUT", 4, at(0.002)))
    source.usrp.advance(2000)
    assert levels[2:] == [(100, 1), (1000, 2), (1000, 3), (1000, 4)]
    assert source.usrp.counts["late"] == 1


def test_a_full_queue_blocks_until_samples_are_lost(link):
    source, _ = wired(link)
    usrp = source.usrp
    usrp.is_receiving = True
    for _ in range(16):
        source.on_command(command("OUT", 1, at(0.2)))
    assert usrp.now == 0
    source.on_command(command("OUT", 1, at(0.3)))
    assert usrp.now == 50000
    assert sum(packet.samples.shape[1] for packet in iter(lambda: usrp.receive(10**6), None)) < 10000


def test_samples_come_late_and_gaps_are_stamped_on_every_channel(link):
    top, source, sinks = gr.top_block(), blocks.radio_source(link), [stock.vector_sink_c() for _ in range(2)]
    heads = [stock.head(8, 40000) for _ in sinks]
    for port in range(2):
        top.connect((source, port), heads[port], sinks[port])
    top.run()
    assert source.usrp.now >= 40000 + 750
    for sink in sinks:
        stamps = [tag for tag in sink.tags() if str(tag.key) == "rx_time"]
        assert all(pmt.is_tuple(tag.value) and pmt.is_uint64(pmt.tuple_ref(tag.value, 0)) for tag in stamps)
        lost = [round(sum(pmt.to_python(tag.value)) * 250e3) - tag.offset for tag in stamps]
        assert len(lost) > 1
        assert lost == [300 * count for count in range(len(lost))]


def test_late_bursts_are_refused_and_a_dry_stream_underflows(link):
    usrp, events = testbed_of(link).base_station.usrp, []
    usrp.driven_users, usrp.on_underflow = [1], lambda: events.append(usrp.now)
    usrp.send(np.full((1, 700), 2.0))
    usrp.advance(2000)
    assert (events, usrp.counts["clipped"]) == ([500], 700)
    assert not usrp.send_burst(Burst(1999, np.ones((2, 10)), print))


def test_reports_in_gr_uhds_form_are_counted(link):
    def report(key, value):
        return pmt.cons(pmt.intern("uhd_async_msg"), pmt.dict_add(pmt.make_dict(), pmt.intern(key), value))

    counters = testbed_of(link).counters
    counter = EventCounter(counters)
    counter.on_event(report("overflows", pmt.from_uint64(3)))
    counter.on_event(report("event_code", pmt.list2(pmt.intern("underflow"), pmt.intern("time_error"))))
    counter.on_event(report("event_code", pmt.list1(pmt.intern("burst_ack"))))
    assert +counters == {"overflows": 3, "underruns": 1, "late_bursts": 1}


def test_a_downlink_radio_refuses_a_pause_without_a_time():
    link = gpio_link(downlink_gain=0, downlink_samples=1000)
    graph, downlink = Graph(), blocks.downlink_radio(link)
    graph.feed(np.ones((link.users, 100), np.complex64), downlink)
    pause = pdu(np.ones(link.elements), channel=np.ones((link.antennas, link.users)))
    downlink._bursts.on_pause(pause)
    with pytest.raises(RisceError, match="this pause has no time"):
        graph.finish()
