"""SoapySDR radios, through the real gr-soapy blocks and a test device."""

from pathlib import Path

import numpy as np
import pytest

import risce
from gnuradio import risce as blocks
from gnuradio import soapy
from risce import RisceError
from risce.blocks.stepped_input import SteppedInput
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.first_contact import first_contact
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.radio_meter import RadioMeter
from risce.surfaces import OpenSourceRisEmulator, open_surface
from soapy_bench import Air, load_only_the_test_device

RTL = "driver=rtlsdr,serial=1"
HACKRF = "driver=hackrf,serial=2"
PLUTO = "driver=plutosdr,uri=usb:1.2.5"
LIME = "driver=lime,serial=3"
BLADE = "driver=bladerf,serial=4"
EXAMPLE = Path(__file__).parents[2] / "examples/cheapest.toml"
LIMIT_SECONDS = 60


@pytest.fixture(autouse=True)
def only_the_test_device(tmp_path_factory):
    load_only_the_test_device(tmp_path_factory.getbasetemp())


def soapy_link(args, changes=None, **radio):
    link = risce.Link(
        antennas=1,
        users=1,
        sample_rate=1e6,
        surface={"rows": 2, "columns": 4, "bits": 1, "driver": "simulated"},
        training={"pilot_length": 1024, "sync_slots": 0, "check_slots": 4, "hold_slots": 2},
        radio={"args": args, "frequency": 915e6, "rx_gain": 20, "tx_gain": 3} | radio,
    )
    return link.replace(changes or {})


def stepped(folder, device, frames, **radio):
    """A base station on `device`, its room, and the lines of its frames once it has run."""
    air = Air(folder, soapy_link(device))
    link = soapy_link(f"{device},{air.args}", **radio)
    flowgraph = Flowgraph("stepped", link)
    source = blocks.radio_source(link)
    surface = open_surface("simulated", link.settings.surface, on_latch=air.latch)
    flowgraph.add_receiver(blocks.stepped_receiver(link, frames=frames, surface=surface), [(source, 0)])
    lines = []
    flowgraph.reporter.subscribe(lambda report: lines.append(report.fields), ["metrics"])
    return flowgraph, source.device, air, lines


@pytest.mark.parametrize(
    ("args", "changes", "reason"),
    [
        ("driver=hackrf", {}, "which HackRF"),
        ("driver=hackrf,serial=", {}, "which HackRF"),
        ("Driver=hackrf,serial=2", {}, "lower case"),
        ("driver=plutosdr,serial=2", {}, "add its uri"),
        ("driver=remote,serial=2", {}, "searches the network"),
        ("driver=uhd,serial=2", {}, "leave the driver out"),
        (RTL, {"radio.role": "users"}, "only receives"),
        (RTL, {"antennas": 2}, "needs 2 channels"),
        (HACKRF, {"radio.role": "both"}, "cannot send while it receives"),
        (HACKRF, {"radio.role": "users", "users": 2}, "fewer in radio.users"),
        (PLUTO, {"radio.role": "both", "radio.user_args": "driver=plutosdr,uri=usb:1.3.5"}, "only one Pluto"),
        (LIME, {"radio.channels": [1]}, "in order from 0"),
        (LIME, {"radio.downlink_samples": 1000, "radio.downlink_gain": 0}, "at a given time"),
        (LIME, {"radio.time_source": "external"}, "time_source"),
        (BLADE, {"surface.driver": "usrp-gpio:FP0", "radio.gpio_clock": 0, "radio.gpio_reset": 1}, "GPIO"),
    ],
)
def test_what_a_model_cannot_do_is_refused_before_anything_opens(monkeypatch, args, changes, reason):
    for name in ("source", "sink"):
        monkeypatch.setattr(soapy, name, lambda *arguments: pytest.fail("a device was opened"))
    with pytest.raises(RisceError, match=reason):
        RadioLink(soapy_link(args, changes))


@pytest.mark.parametrize(
    ("args", "changes", "reason"),
    [
        (RTL, {"sample_rate": 500e3}, "225001 to 300000, 900001 to 3200000 .* change sample_rate"),
        (RTL, {"radio.frequency": 5.8e9}, "change radio.frequency"),
        (RTL, {"radio.rx_gain": 60}, "0 to 49.6 dB, not 60; change radio.rx_gain"),
        (RTL + ",unplugged=1", {}, "no device matches.*check its cable"),
        (LIME + ",fixed_rate=1.1e6", {}, "set sample_rate = 1100000"),
        (LIME, {"radio.rx_antenna": "RX2"}, "one of LNAL, LNAH$"),
        (HACKRF, {"radio.clock_source": "external"}, "cannot select the external reference"),
        ("driver=absent,serial=1", {}, "install SoapySDR's module"),
    ],
)
def test_what_the_device_cannot_do_is_refused_before_it_starts(args, changes, reason):
    with pytest.raises(RisceError, match=reason):
        RadioLink(soapy_link(args, changes))


@pytest.mark.parametrize("args", [RTL, RTL + ",old=1", HACKRF, PLUTO, LIME, BLADE])
def test_a_receiver_is_tuned_with_its_automatic_gain_off(args):
    device = blocks.radio_source(soapy_link(args)).device
    assert (device.get_frequency(0), device.get_sample_rate(0), device.get_gain(0)) == (915e6, 1e6, 20)
    assert not device.get_gain_mode(0)


@pytest.mark.parametrize("args", [HACKRF, PLUTO, LIME, BLADE])
def test_a_user_sends_its_pilot_from_the_radios_own_port(tmp_path, args):
    link = soapy_link(f"{args},sent={tmp_path / 'sent'}", role="users")
    RadioLink(link, frames=2).run_to_end(LIMIT_SECONDS)
    sent = np.fromfile(tmp_path / "sent", np.complex64)[:1024]
    assert np.allclose(sent, 0.5 * link.pilots[0], atol=1e-4)


def test_sweeps_are_right_or_not_good_while_samples_are_lost_and_the_delay_grows(tmp_path):
    flowgraph, device, air, lines = stepped(tmp_path, RTL + ",latency=0.01", frames=4)
    sync = flowgraph.receiver.sync
    mishaps = {0: ("lose", "0.0503"), 2: ("latency", "0.07")}
    delays = []

    def go_wrong():
        if sync.delay and 0.1 < sync.progress() < 0.4 and len(lines) in mishaps:
            delays.append(sync.delay)
            device.write_setting(*mishaps.pop(len(lines)))

    air.after_latch = go_wrong
    flowgraph.run_to_end(LIMIT_SECONDS)
    print("delays", delays, sync.delay, "check NMSE", [line["check_nmse_db"] for line in lines])
    assert [line["good"] for line in lines] == [False, True, False, True]
    assert max(lines[1]["check_nmse_db"], lines[3]["check_nmse_db"]) < -30
    assert flowgraph.reporter.status()["counters"]["overflows"] >= 1
    assert 0.01 < delays[0] < 0.07 < sync.delay < 0.2


def test_a_surface_that_changes_nothing_is_reported(tmp_path):
    flowgraph, _, air, lines = stepped(tmp_path, RTL, frames=1)
    air.cascade[:] = 0
    with pytest.raises(RisceError, match="switching the surface changes nothing"):
        flowgraph.run_to_end(LIMIT_SECONDS)
    assert not lines


def test_a_given_settle_serves_where_no_change_shows(monkeypatch, caplog):
    monkeypatch.setattr(SteppedInput, "_measure_delay", lambda *arguments: None)
    link = soapy_link(RTL, settle=0.01)
    meter = RadioMeter(link, 0, 0, 4096, None, 10)
    with meter.running():
        assert meter.read_db(np.zeros(8, np.uint8)) == pytest.approx(-37, abs=1)
    assert "changes nothing" in caplog.text


def test_the_example_reads_each_patterns_own_power_however_short_its_settle(tmp_path):
    link = risce.Link.load(EXAMPLE)
    air = Air(tmp_path, link)
    with OpenSourceRisEmulator(on_latch=air.latch) as emulator:
        radios = {"radio.args": f"{RTL},latency=0.15,noise=0.001,{air.args}", "radio.user_args": HACKRF}
        link = link.replace(radios | {"surface.driver": f"opensourceris:{emulator.port}"})
        meter = RadioMeter(link, 0, 0, 4096, 0.001, 10)
        with meter.running() as surface:
            for states in air.wiring.to_device(link.layouts[0].patterns[1:5]):
                surface.apply(states)
                assert 10 ** (meter.read_db(states) / 20) == pytest.approx(abs(air.channel(states)), abs=0.005)


@pytest.mark.parametrize("is_powered", [True, False])
def test_first_contact_measures_the_delay_or_names_a_dead_surface(tmp_path, is_powered):
    link = risce.Link.load(EXAMPLE)
    air = Air(tmp_path, link)
    air.cascade *= is_powered
    with OpenSourceRisEmulator(on_latch=air.latch) as emulator:
        radios = {"radio.args": f"{RTL},latency=0.15,noise=0.001,{air.args}", "radio.user_args": HACKRF}
        found = first_contact(link.replace(radios | {"surface.driver": f"opensourceris:{emulator.port}"}))
    assert found.offsets_hz == pytest.approx([730], abs=5)
    assert found.is_usable == is_powered
    if is_powered:
        assert 0.15 < found.switching.seconds < 0.5
    else:
        assert "changes nothing" in " ".join(found.advice())
