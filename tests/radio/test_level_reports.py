"""Levels and spectra from a running stream."""

import time

import numpy as np
import pytest

from flowgraph_tools import until
from gnuradio import risce as blocks
from risce import Link
from risce.display.feed import Feed
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.simulated import SimulatedLink
from risce.network.messages import encode_report
from risce.reporting.level_tap import LevelTap
from risce.reporting.reports import Report
from testbed import gpio_link, radio_link

LINKS = {
    "stepped": lambda: radio_link("simulated"),
    "wideband": lambda: gpio_link({"training.tones": 13}),
    "never locked": lambda: gpio_link({"simulation.snr_db": -60}),
}


def switched_on():
    tap = LevelTap(Link(antennas=2))
    tap.is_on = True
    return tap


@pytest.mark.parametrize("name", LINKS)
def test_a_radios_levels_reach_the_dashboard(name):
    flowgraph, dashboard, by_default = RadioLink(LINKS[name]()), blocks.dashboard(), []
    flowgraph.msg_connect(flowgraph.receiver, "display", dashboard, "display")
    feed = dashboard._feed
    flowgraph.receiver.monitor.subscribe(lambda report: by_default.append(report.topic))
    with flowgraph.running():
        until(lambda: feed.snapshot().levels and feed.snapshot().levels.rms_dbfs.min() > -100, 30)
    levels = feed.snapshot().levels
    assert (levels.rms_dbfs < 3.1 - levels.headroom_db).all() and "levels" not in by_default
    if name == "never locked":
        assert not flowgraph.reporter.totals.good
    else:
        strongest = levels.frequencies_hz[levels.spectrum_dbfs.max(axis=0).argmax()]
        assert np.abs(levels.pilots_hz - strongest).min() < 500


def test_a_simulated_link_measures_none():
    flowgraph, reports = SimulatedLink(Link(), 0, real_time=True), []
    flowgraph.reporter.subscribe(reports.append, ["levels"])
    with flowgraph.running():
        time.sleep(0.7)
    assert not reports and not flowgraph.receiver.sync.levels.is_on


def test_a_peak_outside_the_excerpt_counts_for_a_whole_frame(monkeypatch):
    monkeypatch.setattr("risce.reporting.level_tap._HOLD_SECONDS", 0)
    tap, quiet = switched_on(), np.full((2, 20000), 0.01, np.complex64)
    loud = quiet.copy()
    loud[1, -1] = -0.5j
    headrooms = []
    for frames, samples in enumerate([loud, quiet, quiet]):
        tap.offer(samples, 20000)
        fields, _ = tap.report(frames)
        headrooms.append(fields["headroom_db"])
    assert headrooms == [[40, 6.02], [40, 6.02], [40, 40]]
    assert fields["rms_dbfs"] == [-40, -40] and tap.report(3) is None


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_any_samples_give_a_report_that_can_be_shown(value):
    tap, feed = switched_on(), Feed()
    tap.offer(np.full((2, 9000), value, np.complex64), 9000)
    feed.add_message(encode_report(Report("levels", *tap.report(0))))
    assert feed.snapshot().levels
