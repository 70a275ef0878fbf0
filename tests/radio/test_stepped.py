import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnuradio import risce as blocks
from risce import RisceError
from risce.blocks.virtual.user_sink import VirtualUserSink
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.radio import RadioLink
from risce.radios.testbed import testbed_of
from risce.surfaces import Surface, Wiring
from risce.sync.stepping import SweepReader, Window
from signals import LAB, received
from testbed import mean_db, radio_link, run, run_link


def stepped_link(changes=None, **radio):
    return radio_link("simulated", {"training.guard": 8} | (changes or {}), **radio)


class Panel(Surface):
    """Counts its patterns. `mishap(panel)` follows each."""

    shape = 2, 4

    def __init__(self, link, mishap=lambda panel: None):
        self.usrp, self.wiring, self.mishap, self.applied = (
            testbed_of(link).base_station.usrp,
            Wiring(link.settings.surface),
            mishap,
            0,
        )

    def apply(self, states):
        self.applied += 1
        self.show(states)
        self.mishap(self)

    def show(self, states):
        with self.usrp.changed:
            self.usrp.latch(self.wiring.from_device(states))


def drawn(link, panel, frames, knows_the_radio=True):
    """From the public blocks, as Companion would."""
    flowgraph, source = Flowgraph("drawn", link), blocks.radio_source(link)
    if not knows_the_radio:
        testbed_of(link).source = None
    flowgraph.add_receiver(blocks.stepped_receiver(link, frames=frames, surface=panel), [(source, 0), (source, 1)])
    return flowgraph


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(1, 12)), max_size=20), st.integers(0, 30))
def test_a_window_is_the_first_unbroken_run(steps, earliest):
    samples = np.zeros((1, 8))
    window, position, seen = Window(samples, earliest), 0, set()
    for gap, count in [*steps, (0, 50)]:
        position += gap
        window.offer([np.arange(position, position + count)], position)
        seen |= set(range(position, position + count))
        position += count
    start = next(first for first in range(earliest, position) if seen >= set(range(first, first + 8)))
    assert (window.is_full, window.start) == (True, start)
    assert np.array_equal(samples[0], np.arange(start, start + 8))


def test_sweeps_survive_overflows_and_keep_each_users_phase():
    faults = {"faults.lose_samples": 777, "faults.every_frames": 1, "faults.frequency_offsets": [900, -333]}
    flowgraph, lines = run_link(stepped_link(faults | {"training.sync_slots": 31}), 3)
    status = flowgraph.reporter.status()
    assert status["counters"]["overflows"] >= 3
    assert all(line["good"] for line in lines)
    assert mean_db(lines, "nmse_db") < -30
    assert np.allclose(lines[-1]["frequency_offset_hz"], [900, -333], atol=0.1)
    assert status["locked"] and not status["warnings"] and 0 <= status["sweep"] <= 1


def test_the_virtual_clock_waits_for_users_who_are_slow_to_start(monkeypatch):
    send, delays = VirtualUserSink.process, iter([0.6])

    def send_late(*arguments):
        time.sleep(next(delays, 0))
        return send(*arguments)

    monkeypatch.setattr(VirtualUserSink, "process", send_late)
    flowgraph, (line,) = run_link(stepped_link(role="both", tx_gain=0), 1)
    assert line["good"] and not flowgraph.testbed.counters["underruns"]


def test_an_unsteady_oscillator_is_named():
    flowgraph, lines = run_link(stepped_link({"faults.phase_drift_deg": 60, "simulation.direct_db": 15}), 3)
    assert all(line["nmse_db"] < -6 for line in lines if line["good"])
    (warning,) = flowgraph.reporter.status()["warnings"]
    assert "degrees between references" in warning


def warning_after(reader, samples, link=LAB):
    layout = link.layouts[0]
    starts = np.arange(len(layout.kinds)) * layout.slot_length + layout.guard
    windows = np.stack([samples[:, start : start + layout.pilot_length] for start in starts])
    reader.read(windows, starts, short=False)
    return reader.warning


def test_only_a_sound_sweep_clears_the_warning_of_drift():
    reader = SweepReader(LAB, LAB.layouts)
    steady = received(frames=1, snr_db=30).samples
    assert "degrees between references" in warning_after(reader, received(frames=1, direct_db=15, drift_deg=60).samples)
    assert "degrees between references" in warning_after(reader, 0 * steady)
    assert warning_after(reader, steady) is None


@pytest.mark.parametrize("seed", range(4))
def test_drift_is_still_named_after_something_has_moved(seed):
    link = LAB.replace({"training.sync_slots": 0})
    reader = SweepReader(link, link.layouts)
    steady = received(link, frames=1, snr_db=30, seed=seed, direct_db=15).samples
    moving = steady * (1 + np.outer([0.03, -0.03, 0.03j, -0.03j], np.linspace(-1, 1, link.frame_length)))
    assert warning_after(reader, moving.astype(np.complex64), link) is None
    drifting = received(link, frames=1, snr_db=30, seed=seed, direct_db=15, drift_deg=60).samples
    assert "degrees between references" in str(warning_after(reader, drifting, link))


def test_a_restart_discards_its_sweep_and_repeats_need_no_command():
    def restart(panel):
        if panel.applied == 5:
            panel.show(np.zeros(8))
            panel.restarts += 1

    link = stepped_link({"training.hold_slots": 30})
    panel = Panel(link, restart)
    lines = run(drawn(link, panel, 2))
    assert [(line["dropped"], line["good"]) for line in lines] == [("stuck_surface", False), (None, True)]
    assert panel.applied < len(link.layouts[0].kinds)


@pytest.mark.parametrize(
    ("knows_the_radio", "settle", "is_clean"), [(True, 0, True), (False, 0, False), (False, 0.015, True)]
)
def test_buffered_samples_of_the_previous_pattern_are_not_used(knows_the_radio, settle, is_clean):
    link = stepped_link(settle=settle)
    (line,) = run(drawn(link, Panel(link), 1, knows_the_radio))
    assert line["good"] == is_clean
    assert not is_clean or line["nmse_db"] < -30


def test_a_lost_surface_ends_the_run():
    def unplug(panel):
        raise RisceError("lost the surface")

    link = stepped_link()
    with pytest.raises(RisceError, match="lost the surface"):
        run(drawn(link, Panel(link, unplug), 1))


def test_a_tracking_link_takes_short_sweeps():
    changes = {"antennas": 4, "training.sync_slots": 31, "training.tracking_patterns": 8}
    flowgraph = RadioLink(stepped_link(changes))
    flowgraph.is_complete = lambda: flowgraph.reporter.totals.short or flowgraph.reporter.totals.frames > 20
    lines = run(flowgraph)
    assert all(line["good"] for line in lines)
    assert any(line["short"] and line["nmse_db"] < -25 for line in lines)


def test_the_downlink_goes_out_between_sweeps():
    link = stepped_link({"beamforming.precoder": "zf"}, downlink_gain=0, downlink_samples=2000, calibration="start")
    flowgraph, lines = run_link(link, 4)
    assert all(line["good"] for line in lines)
    assert min(flowgraph.reporter.summary()["downlink"]["sinr_db"]) > 8


def test_it_stops_in_mid_sweep():
    flowgraph = RadioLink(stepped_link({"surface.rows": 16, "surface.columns": 16}))
    with flowgraph.running():
        while flowgraph.poll() and not flowgraph.reporter.status()["sweep"]:
            time.sleep(0.02)
    assert 0 < flowgraph.reporter.status()["sweep"] < 1
