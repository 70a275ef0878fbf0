"""Opening radios. Nothing here constructs a gr-uhd block; its classes are only inspected."""

import re
from itertools import count

import numpy as np
import pytest

from gnuradio import uhd
from risce import RisceError
from risce.beamforming.amplitude import bound
from risce.blocks.open_radio import open_radio
from risce.blocks.radio_source import radio_source
from risce.flowgraphs.radio import RadioLink
from testbed import gpio_link, radio_link, run, run_link
from uhd_stand_in import PROFILES, Source, install

REAL = {"usrp_source": uhd.usrp_source, "usrp_sink": uhd.usrp_sink}


def fits(real_class, method, arguments):
    """Whether one of the overloads in pybind11's docstring takes `arguments`."""
    overloads = getattr(real_class, method).__doc__
    overloads = overloads.replace("SupportsInt", "int").replace("SupportsFloat", "float")  # As pybind11 3 names them.
    for parameters in re.findall(rf"{method}\(self: [\w.]+,? ?(.*)\) ->", overloads):
        wanted = re.findall(r"\w+: ([\w.]+)( =)?", parameters)
        types = [kind.rpartition(".")[2] for kind, _ in wanted]
        required = sum(not default for _, default in wanted)
        if required <= len(arguments) and [type(value).__name__ for value in arguments] == types[: len(arguments)]:
            return True
    return False


class Checked:
    """Stands where a gr-uhd block would, takes only the calls that one takes, and answers as the stand-in."""

    def __init__(self, real_class, virtual, calls, boards):
        self.real_class, self.virtual, self.calls, self.boards = real_class, virtual, calls, boards

    def __getattr__(self, method):
        def call(*arguments):
            assert fits(self.real_class, method, arguments), (method, arguments)
            self.calls.append((method, *arguments))
            return self.boards if method == "get_num_mboards" else getattr(self.virtual, method)(*arguments)

        return call


@pytest.fixture
def opened(monkeypatch):
    def open_as_real(link, kind, boards=1):
        calls = []
        install(monkeypatch, link, PROFILES["B210" if boards == 1 else "X310"])
        name = "usrp_source" if kind == "receive" else "usrp_sink"
        stand_in = getattr(uhd, name)

        def construct(*arguments):
            assert fits(REAL[name], "__init__", arguments)
            calls.append(("open", arguments[0], arguments[1].channels, *arguments[2:]))
            return Checked(REAL[name], stand_in(*arguments), calls, boards)

        monkeypatch.setattr(uhd, name, construct)
        radio_source(link) if kind == "receive" else open_radio(link, kind)
        return calls

    return open_as_real


@pytest.mark.parametrize(("kind", "boards"), [("receive", 1), ("receive", 2), ("users", 1), ("downlink", 2)])
def test_every_call_is_one_that_gr_uhd_has(opened, kind, boards):
    shared = {"clock_source": "external", "time_source": "external" if boards > 1 else "internal"}
    gains = {"rx_gain": 1, "tx_gain": 2, "downlink_gain": 3}
    radio = {"args": "serial=A", "user_args": "serial=B", "channels": [3, 1], "rx_antenna": "rx2"}
    link = gpio_link({"training.guard": 5000}, **radio, **shared, **gains)
    calls = opened(link, kind, boards)
    names = [call[0] for call in calls]
    expected = {
        "receive": (("open", "serial=A", [3, 1]), 1, "RX2"),
        "users": (("open", "serial=B", [0, 1], ""), 2, "TX/RX"),
        "downlink": (("open", "serial=A", [3, 1], "risce_burst"), 3, "TX/RX"),
    }[kind]
    assert calls[0] == expected[0]
    assert {("set_gain", expected[1], 1), ("set_antenna", expected[2], 1)} <= set(
        calls[names.index("set_samp_rate") : names.index("set_command_time")]
    )
    assert ("get_mboard_sensor", "ref_locked", boards - 1) in calls
    assert ("set_time_unknown_pps" in names) == (boards > 1)
    timed = names.index("set_command_time")
    assert names[timed + 1 : timed + 4] == ["set_center_freq", "set_center_freq", "clear_command_time"]


def test_the_check_of_calls_can_fail_and_covers_those_made_while_running():
    source, sink = REAL.values()
    assert not fits(source, "set_gain", ("high", 0))
    assert not fits(source, "get_gpio_banks", ())
    assert fits(source, "set_gpio_attr", ("FP0", "OUT", 1, 1, 0)) and fits(source, "get_device", ())
    assert fits(source, "get_time_now", ()) and fits(source, "nitems_written", (0,)) and fits(sink, "nitems_read", (0,))


def test_motherboards_must_share_their_clocks(opened):
    with pytest.raises(RisceError, match="share 10 MHz and PPS"):
        opened(gpio_link(args="addr0=a,addr1=b"), "receive", boards=2)


def test_uhds_errors_are_explained(monkeypatch):
    def missing(*arguments):
        raise RuntimeError("LookupError: KeyError: No devices found for ----->\nDevice Address:\n serial: A")

    monkeypatch.setattr(uhd, "usrp_source", missing)
    with pytest.raises(RisceError, match=r"could not set up 'serial=A' \(LookupError.*No devices found"):
        RadioLink(gpio_link(args="serial=A"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"args": args}, "never searches") for args in (None, "", " ", ",", "serial=", "num_recv_frames=64")),
        ({"role": "both", "tx_gain": 0, "user_args": " "}, "user_args must name a radio"),
        ({"role": "users"}, "nothing transmits without radio.tx_gain"),
        ({"role": "Both"}, "nothing transmits without radio.tx_gain"),
        ({"role": "users", "tx_gain": 0, "frequency": None}, "frequency is missing"),
        ({"role": "both", "tx_gain": 0, "channels": [0]}, "one for each of the 2 antennas"),
        ({"role": "users", "tx_gain": 0, "users": [2]}, "count from 0 to 1"),
        ({"tx_gain": 0, "downlink_samples": 10}, "nothing transmits without radio.downlink_gain"),
        ({"calibration": "start"}, "nothing transmits without radio.downlink_gain"),
        ({"calibration": "none.json"}, "does not exist"),
        ({"downlink_gain": 0, "downlink_samples": 10, "gpio_data": []}, "radio.gpio_data"),
        ({"user_args": "virtual"}, "cannot hear each other"),
        ({"amplitude": 1}, "amplitude"),
        ({"gpio_reset": 0}, "same number twice"),
        ({"gpio_reset": None}, "both gpio_clock and gpio_reset"),
        ({"gpio_clock": None, "gpio_reset": None, "gpio_data": []}, "needs its pins"),
        ({"gpio_clock": None, "gpio_reset": None, "gpio_data": [], "gpio_pins": [0]}, "need 8"),
    ],
)
def test_refused_before_any_radio_is_opened(changes, message):
    with pytest.raises(RisceError, match=message):
        RadioLink(gpio_link(**{"args": "serial=A"} | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio.args": "virtual,reference=missing", "radio.clock_source": "external"}, "10 MHz cable"),
        ({"radio.args": "virtual,reference=missing", "radio.time_source": "external"}, "PPS"),
        ({"radio.args": "virtual,phase=random"}, "did you mean 'phases'"),
        ({"radio.frequency": 2400}, "cannot tune to 2400 Hz"),
        ({"radio.rx_gain": 80}, "takes 0 to 76 dB"),
        ({"radio.rx_antenna": "RX1"}, "one of TX/RX, RX2"),
        ({"sample_rate": 1e4}, "sample_rate = 125000"),
        ({"surface.driver": "usrp-gpio:FP9"}, "choose from FP0"),
        ({"surface.driver": "usrp-gpio"}, "needs its bank"),
        ({"surface.driver": None}, "needs a driver"),
        ({"surface.rows": 32, "surface.group": [16, 1]}, "list 7 pins"),
    ],
)
def test_refused_once_the_radio_has_answered(changes, message):
    with pytest.raises(RisceError, match=message):
        RadioLink(gpio_link(changes))


def dying(source, inputs, outputs, usual=Source.process):
    """Gives nothing after its first samples, as gr-uhd's source does once its cable is out."""
    return 0 if source.nitems_written(0) else usual(source, inputs, outputs)


def taken_for_real(monkeypatch, silent_seconds):
    link = gpio_link(args="serial=A")
    install(monkeypatch, link, PROFILES["X310"])
    monkeypatch.setattr(Source, "process", dying)
    monkeypatch.setattr("risce.flowgraphs.radio._SILENT_SECONDS", silent_seconds)
    return RadioLink(link)


def test_a_radio_that_falls_silent_ends_the_run(monkeypatch):
    with pytest.raises(RisceError, match=r"moved no samples for 0\.5 s"):
        run(taken_for_real(monkeypatch, 0.5))


def test_a_radio_is_not_silent_while_its_count_moves(monkeypatch):
    flowgraph = taken_for_real(monkeypatch, -1)
    with flowgraph.resources:
        written = count()
        flowgraph.testbed.source.nitems_written = lambda port: next(written)
        assert all(flowgraph.poll() for _ in range(3))


def test_a_host_may_send_for_some_users():
    _, lines = run_link(gpio_link(role="both", tx_gain=0, users=[1]), 2)
    assert all(line["good"] and line["nmse_db"] < -30 for line in lines)


def test_a_host_with_only_users_reports_that_it_sends():
    flowgraph = RadioLink(radio_link(None, role="users", tx_gain=0, amplitude=0.9), 5)
    assert run(flowgraph) == flowgraph.antennas == []
    status = flowgraph.reporter.status()
    assert (status["advice"], status["sending"]["users"]) == (None, [0, 1])
    assert status["sending"]["seconds"] > 0
    assert not any(status["counters"].values()) and not flowgraph.testbed.users.usrp.counts["clipped"]


def test_no_sample_exceeds_the_amplitude():
    samples = np.array([0.5j, -1, 30 + 40j, np.nan, np.inf], np.complex64)
    assert bound(samples, 0.5) == 3
    assert np.allclose(samples, [0.25j, -0.5, 0.3 + 0.4j, 0, 0])
