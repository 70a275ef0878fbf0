"""Every shipped flowgraph, compiled by the plain `grcc` and run by the system's Python from another folder."""

import json
import re
import signal
import socket
from contextlib import ExitStack, suppress

import numpy as np
import pytest

from risce import Link
from support import ROOT, assert_refused

APPS = sorted((ROOT / "apps").glob("*.grc"))

# Works the generated window as its user would, and prints what the link then reports.
OPERATOR = """
import json, sys, time
from PyQt5 import Qt
sys.path.insert(0, sys.argv[1])
from simulated_link import simulated_link

application = Qt.QApplication([])
top = simulated_link()
link, reports = top.link, {"metrics": [], "downlink": []}
top.base_station.monitor.subscribe(lambda report: reports[report.topic].append(report.fields), reports)

def let_pass(frames):
    end = len(reports["metrics"]) + frames
    while len(reports["metrics"]) < end or not reports["downlink"] or not top.dashboard._feed.snapshot().status:
        application.processEvents()
        time.sleep(0.01)
    return reports["metrics"][-1] | top.base_station.monitor.status()

top.start()
top.show()
before = let_pass(5)
top._snr_db_win.findChild(Qt.QDoubleSpinBox).setValue(25)
for name, choice in (("method", "lskrf"), ("objective", "gain"), ("precoder", "zf")):
    getattr(top, f"_{name}_combo_box").setCurrentText(choice)
after = let_pass(12)
shown = top.dashboard.widget().isVisible()
top.close()
print(json.dumps([before, after, reports["downlink"][0], shown, top.link is link]))
"""


@pytest.fixture(scope="session")
def scripts(user, tmp_path_factory):
    # A lab may have put its own radio in these, and no test may open one.
    for file in [*(ROOT / "examples").glob("testbed-*.toml"), ROOT / "examples/tune.toml"]:
        radio = Link.load(file).settings.radio
        assert radio.args == "virtual" and radio.user_args is None, f"{file} names a real radio"
    folder = tmp_path_factory.mktemp("scripts")
    result = user.run("grcc", "-o", folder, *APPS)
    assert result.returncode == 0, result.stdout + result.stderr
    assert not re.search("warning|error|traceback", result.stdout + result.stderr, re.IGNORECASE)
    return folder


def free_endpoints(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{one.getsockname()[1]}" for one in sockets]


def neighbouring_udp_ports(stack):
    """The first of two free ports in a row, and a socket on each."""
    while True:
        first, second = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        first.bind(("127.0.0.1", 0))
        port = first.getsockname()[1]
        with suppress(OSError):
            second.bind(("127.0.0.1", port + 1))
            for each in (first, second):
                each.settimeout(30)
            return port, (first, second)


def assert_loop_is_closed(line):
    assert line["good"] and line["pattern"] > 0
    assert line["nmse_db"] < -20 and line["gain_db"] > 4


def test_every_app_has_a_test():
    tests = "".join(path.read_text() for path in (ROOT / "tests/companion").glob("test_*.py"))
    assert [app.stem for app in APPS if f'"{app.stem}.py"' not in tests] == []


def test_the_headless_link_prints_what_the_command_line_does(user, scripts, tmp_path):
    lines = user.lines(scripts / "simulated_headless.py", "--frames", 25, "--snr-db", 15, "--method", "vamp")
    (link := tmp_path / "link.toml").write_text("surface.bits = 2")
    result = user.cli("run", link, "--headless", "--json", "--frames", 25, "--snr-db", 15, "--method", "vamp")
    expected = [json.loads(line) for line in result.stdout.splitlines()]
    assert [line["frame"] for line in lines] == list(range(25))
    assert [list(line) for line in lines] == [list(line) for line in expected]
    for name in ("nmse_db", "snr_db", "gain_db"):
        assert [line[name] for line in lines] == pytest.approx([line[name] for line in expected], abs=0.1)
    assert_loop_is_closed(lines[-1])


def test_the_window_s_controls_reach_the_running_link(user, scripts, display):
    assert (scripts / "simulated_link.py").exists()
    result = user.run(user.python, "-c", OPERATOR, scripts, DISPLAY=display)
    assert result.returncode == 0, result.stderr
    before, after, downlink, is_shown, is_same_link = json.loads(result.stdout.splitlines()[-1])
    assert [before[name] for name in ("method", "objective", "precoder")] == ["als", "rate", "mmse"]
    assert [after[name] for name in ("method", "objective", "precoder")] == ["lskrf", "gain", "zf"]
    assert after["snr_db"] - before["snr_db"] == pytest.approx(15, abs=2)
    assert downlink["sinr_db"] == pytest.approx(downlink["computed_sinr_db"], abs=1)
    assert is_shown and is_same_link


def test_replay_reads_a_recording(user, scripts):
    live = user.cli("run", "--headless", "--json", "--frames", 8, "--record", "take").stdout.splitlines()
    lines = user.lines(scripts / "replay.py", "--recording", "take.sigmf-meta")
    assert len(lines) >= len(live) == 8
    for line, original in zip(lines, map(json.loads, live), strict=False):
        assert line["good"] and line["start_sample"] == original["start_sample"]
        assert line["predicted_nmse_db"] == pytest.approx(original["predicted_nmse_db"], abs=0.2)


def test_replay_fails_on_a_missing_recording_and_on_noise(user, scripts, tmp_path):
    assert_refused(user.run(user.python, scripts / "replay.py", "--recording", "absent.cf32"), "does not exist")
    np.random.default_rng(0).normal(size=400_000).astype(np.float32).tofile(noise := tmp_path / "noise.cf32")
    assert_refused(user.run(user.python, scripts / "replay.py", "--recording", noise), "no good frame")


def test_the_zeromq_pair_closes_the_loop(user, scripts, launch):
    samples, publish = free_endpoints(2)
    endpoints = "--samples", samples, "--publish", publish
    radio = launch(user.python, scripts / "zmq_radio.py", *endpoints)
    lines = user.lines(scripts / "zmq_receiver.py", *endpoints, "--frames", 60)
    assert_loop_is_closed([line for line in lines if line["good"]][-1])
    radio.send_signal(signal.SIGTERM)
    assert radio.wait(30) == 0, radio.stderr.read()


def test_the_gpio_base_station_steers_the_virtual_surface(user, scripts):
    lines = user.lines(scripts / "base_station_gpio.py", "--frames", 4)
    assert len(lines) == 4
    assert_loop_is_closed(lines[-1])


def test_the_serial_base_station_measures_the_virtual_channel(user, scripts):
    (line,) = user.lines(scripts / "base_station_serial.py", "--frames", 1)
    assert line["good"] and line["nmse_db"] < -30


def test_the_tuner_raises_the_virtual_radio_s_power_and_goes_on_from_its_log(user, scripts, tmp_path):
    log = tmp_path / "readings.csv"
    first = user.lines(scripts / "tune_surface.py", "--readings", 20, "--log", log)
    rest = user.lines(scripts / "tune_surface.py", "--log", log)
    assert [line["reading"] for line in first + rest] == list(range(1, 129))
    assert rest[-1]["best_db"] > np.median([line["power_db"] for line in first[:8]]) + 6


def test_the_users_feed_the_virtual_radio_until_stopped(user, scripts, launch):
    users = launch(user.python, "-u", scripts / "users.py")
    report = next(line for line in users.stdout if "rate_now" in line)
    assert float(re.search(r"rate_now \. ([\d.e+]+)", report)[1]) > 0
    users.send_signal(signal.SIGINT)
    assert users.wait(30) == 0, users.stderr.read()


def test_udp_crosses_the_simulated_link_to_each_user(user, scripts, launch):
    with ExitStack() as stack:
        first_out, readers = neighbouring_udp_ports(stack)
        with ExitStack() as probes:
            first_in, _ = neighbouring_udp_ports(probes)
        link = launch(user.python, "-u", scripts / "udp_link.py", "--in-port", first_in, "--out-port", first_out)
        assert "goodput_kbps" in json.loads(link.stdout.readline())
        writer = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        for index, reader in enumerate(readers):
            datagrams = [np.random.default_rng([index, size]).bytes(size) for size in (1, 1400, 9000, 37)]
            for datagram in datagrams:
                writer.sendto(datagram, ("127.0.0.1", first_in + index))
            assert [reader.recv(2**16) for _ in datagrams] == datagrams
    link.send_signal(signal.SIGINT)
    assert link.wait(30) == 0, link.stderr.read()


def test_the_udp_base_station_runs_on_the_virtual_radio(user, scripts):
    with ExitStack() as probes:
        port, _ = neighbouring_udp_ports(probes)
    lines = user.lines(scripts / "udp_base_station.py", "--frames", 4, "--in-port", port)
    assert_loop_is_closed(lines[-1])
    assert lines[-1]["goodput_kbps"] == [None, None]  # No user reports to it.


def test_the_udp_user_reports_that_it_hears_nothing(user, scripts, launch):
    with ExitStack() as stack:
        port, _ = neighbouring_udp_ports(stack)
        process = launch(user.python, "-u", scripts / "udp_user.py", "--user", 1, "--out-port", port)
        report = next(line for line in process.stdout if "delivered" in line)
    assert "(user . 1)" in report and "(delivered . 0)" in report
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0, process.stderr.read()
