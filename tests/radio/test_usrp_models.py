"""The real UHD code against a stand-in for each model."""

from dataclasses import replace

import numpy as np
import pytest

from risce import RisceError
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.sounding import calibrate
from risce.radios.usrp import UhdRadio
from risce.radios.usrp_models import b2xx_master_clock
from testbed import gpio_link, radio_link, run
from uhd_stand_in import PROFILES, install

SHARED = {"clock_source": "external", "time_source": "external"}


def link_for(model, **radio):
    """The slots are as short as a B210 allows for direct pins; the others clock a table."""
    radio = {"args": "serial=A", "rx_antenna": "RX2"} | radio
    if model == "B210":
        return radio_link("usrp-gpio:FP0", {"training.guard": 1988}, gpio_pins=list(range(8)), **radio)
    if model == "X410":
        return gpio_link({"surface.driver": "usrp-gpio:GPIOA"}, gpio_data=[13], **radio)
    # On these slots a queue of 16 would reach over 50 ms ahead.
    return gpio_link({"training.guard": 2000} if model == "N310" else None, **radio)


@pytest.mark.parametrize("model", PROFILES)
def test_a_gpio_link_runs_after_calibrating(monkeypatch, model):
    link = link_for(model, downlink_gain=0, calibration="start", **SHARED)
    device = install(monkeypatch, link, PROFILES[model])
    flowgraph = RadioLink(link, 2)
    lines = run(flowgraph)
    assert all(line["good"] and line["nmse_db"] < -25 for line in lines)
    assert not any(device.usrp.counts.values())
    assert not any(flowgraph.testbed.counters.values())
    assert not device.time_jumps
    assert device.is_b210 or device.longest_lead < 0.05
    if model == "X410":
        assert device.pin_sources["GPIO1"][:3] == ["USER_APP", "DB0_RF0", "USER_APP"]


def test_a_leftover_packet_spoils_calibration_unless_it_is_drained(monkeypatch):
    link = link_for("X310", downlink_gain=0)
    install(monkeypatch, link, PROFILES["X310"])
    assert calibrate(link)[1] < 3
    monkeypatch.setattr(UhdRadio, "drain", lambda radio, source: None)
    with pytest.raises(RisceError):
        calibrate(link_for("X310", downlink_gain=0))


def test_a_source_without_reports_serves_a_free_running_surface(monkeypatch):
    link = radio_link(None, {"training.sync_slots": 31}, args="serial=A", role="both", tx_gain=0)
    install(monkeypatch, link, PROFILES["gr-uhd 3.10.1"])
    assert run(RadioLink(link, 2))[-1]["good"]


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("B210", {"training.guard": 1987}, r"lets only 2 commands wait.* gives 100; .* from 2499 to 2500"),
        ("B210", {"radio.role": "both", "radio.users": [0]}, "receive on 2 and send on 1"),
        ("B210", {"radio.role": "both", "antennas": 1}, "receive on 1 and send on 2"),
        ("B210", {"surface.driver": "usrp-gpio:RXA"}, "choose from FP0$"),
        ("X310", {"surface.driver": "usrp-gpio:TXA"}, "choose from FP0, FP0A$"),
        ("N310", {"surface.driver": "usrp-gpio:FP0B"}, "choose from FP0, FP0A$"),
        ("X410", {"surface.driver": "usrp-gpio:FP0"}, "choose from GPIO, GPIOA$"),
        ("X410", {"radio.gpio_data": [24]}, "from 0 to 23"),
        ("N310", {"radio.gpio_data": [12]}, "from 0 to 11"),
        ("B210", {"radio.gpio_pins": list(range(1, 9))}, "from 0 to 7"),
        ("X310", {"radio.latency": 0.05, "training.guard": 2000}, "set radio.latency to 0.04 or less"),
    ],
)
def test_refused_before_it_streams(monkeypatch, model, changes, message):
    link = link_for(model, tx_gain=0).replace(changes)
    device = install(monkeypatch, link, PROFILES[model])
    with pytest.raises(RisceError, match=message):
        RadioLink(link)
    assert not device.streamers


def test_a_newer_uhd_takes_a_longer_latency(monkeypatch):
    link = link_for("X310", latency=0.05).replace({"training.guard": 2000})
    install(monkeypatch, link, replace(PROFILES["X310"], uhd_version="4.10.0.0"))
    RadioLink(link)


def test_an_x410_whose_pins_cannot_be_handed_over_is_refused(monkeypatch):
    link = link_for("X410")
    install(monkeypatch, link, PROFILES["X410"]).has_python_api = False
    with pytest.raises(RisceError, match="python3-uhd"):
        RadioLink(link)


def test_an_error_in_making_a_streamer_is_reported(monkeypatch):
    link = link_for("N310")
    install(monkeypatch, link, PROFILES["N310"]).streamer_error = "no route to the radio"
    with pytest.raises(RisceError, match="no route to the radio"):
        RadioLink(link)


def test_a_b210s_master_clock_is_fixed_unless_the_link_names_one(monkeypatch):
    assert [b2xx_master_clock(rate) for rate in (1e4, 1e6, 30.72e6, 40e6)] == [5.12e6, 16e6, 30.72e6, 40e6]
    for args, expected in (("serial=A", 16e6), ("serial=A,master_clock_rate=8e6", None)):
        link = link_for("B210", args=args)
        device = install(monkeypatch, link, PROFILES["B210"])
        RadioLink(link)
        assert device.master_clock == expected


@pytest.mark.parametrize("model", ["B210", "X310"])
def test_a_run_leaves_the_surface_on_its_best_pattern(monkeypatch, model):
    link = link_for(model)
    surface = install(monkeypatch, link, PROFILES[model]).usrp.on_pins
    shown = []
    latch = surface._on_latch
    surface._on_latch = lambda pattern: (shown.append(pattern), latch(pattern))
    flowgraph = RadioLink(link, 3)
    run(flowgraph)
    assert np.allclose(shown[-1], flowgraph._gpio._timetable.best.coefficients)
    assert not np.allclose(shown[-1], link.layouts[0].reference)
