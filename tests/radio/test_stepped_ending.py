"""Where a stepped run leaves its surface, and how fast it says that it goes."""

import select
import signal
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from flowgraph_tools import until
from risce import RisceError
from risce.cli.terminal import surface_left_on
from risce.flowgraphs.radio import RadioLink
from risce.receiver.steering import Steering
from risce.reporting.frame_rate import FrameRate, rounded_rate
from risce.surfaces import OpenSourceRisEmulator, Wiring
from support import COMMAND
from testbed import radio_link, run

# Sixteen groups make a sweep of the real device's 256 elements short.
GROUPED = {"surface.rows": 16, "surface.columns": 16, "surface.group": [4, 4], "training.guard": 8}
LINK_FILE = """
antennas = 2
users = 2
sample_rate = 250e3
surface = {rows = 16, columns = 16, group = [4, 4], bits = 1, driver = "opensourceris:unused"}
training = {pilot_length = 512, sync_slots = 0}
radio = {args = "virtual", frequency = 5.8e9}
"""


@pytest.fixture
def emulators(monkeypatch):
    made = []
    enter = OpenSourceRisEmulator.__enter__
    monkeypatch.setattr(OpenSourceRisEmulator, "__enter__", lambda self: made.append(self) or enter(self))
    return made


def serial_link(changes=None):
    return radio_link("opensourceris:unused", GROUPED | (changes or {}))


def assert_left_on_the_best(flowgraph, emulator):
    link = flowgraph.link
    best = Steering(link).decide(flowgraph.reporter.totals.latest_good, 0).coefficients
    assert not np.allclose(best, link.layouts[0].reference)
    assert np.array_equal(emulator.states.ravel(), Wiring(link.settings.surface).to_device(best))
    assert surface_left_on(flowgraph.reporter.summary()) == "the optimised pattern from frame 0"


def test_even_one_frame_leaves_the_best_pattern(emulators):
    flowgraph = RadioLink(serial_link(), 1)
    run(flowgraph)
    assert_left_on_the_best(flowgraph, *emulators)


def test_an_error_in_another_block_leaves_the_best_pattern(emulators):
    flowgraph = RadioLink(serial_link())
    flowgraph.reporter.collectors.append(lambda estimates, metrics: 1 / 0)
    with pytest.raises(RisceError, match="ZeroDivisionError"):
        run(flowgraph)
    assert_left_on_the_best(flowgraph, *emulators)


def test_with_no_good_frame_the_reference_is_left(emulators):
    flowgraph = RadioLink(serial_link())
    with flowgraph.running():
        until(lambda: flowgraph.reporter.status()["sweep"] > 0.2)
        assert flowgraph.reporter.status()["frame_rate"] > 0
    link = flowgraph.link
    reference = Wiring(link.settings.surface).to_device(link.layouts[0].reference)
    assert np.array_equal(emulators[0].states.ravel(), reference)
    assert "reference pattern" in surface_left_on(flowgraph.reporter.summary())


def test_a_last_pattern_that_cannot_be_set_is_an_error():
    def unplugged(surface, decision):
        raise RisceError("lost the surface")

    flowgraph = RadioLink(radio_link("simulated"), 1)
    flowgraph.receiver.sync._stepper.show = unplugged
    with pytest.raises(RisceError, match="lost the surface"):
        run(flowgraph)
    assert "unknown pattern" in surface_left_on(flowgraph.reporter.summary())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_best_pattern(tmp_path, number):
    (tmp_path / "link.toml").write_text(LINK_FILE)
    command = [*COMMAND, "run", str(tmp_path / "link.toml"), "--headless", "--json", "--frames", "50"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert select.select([process.stdout], [], [], 60)[0]
            process.send_signal(number)
            _, summary = process.communicate(timeout=30)
        finally:
            process.kill()
    assert process.returncode == 0
    assert "the optimised pattern from frame" in summary


@pytest.mark.parametrize("per_second", [0.02, 0.2, 3, 200])
def test_the_frame_rate_is_steady_between_frames_and_falls_when_they_stop(monkeypatch, per_second):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("risce.reporting.frame_rate.time", SimpleNamespace(monotonic=lambda: clock.now))
    rate, shown = FrameRate(0.001), set()
    for tick in range(1, 120):
        clock.now = tick / per_second / 20
        if tick % 20 == 0:
            rate.note_arrival(tick // 20)
        rate.update(every=0)
        if tick >= 40:
            shown.add(rounded_rate(rate.per_second))
    assert shown == {per_second}
    clock.now += 2 + 4 / per_second
    rate.update(every=0)
    assert rate.per_second == 0
