"""The wideband flowgraph, in the editor and as a running window."""

import json
import re

import pytest

from support import ROOT

# Lets the generated window run, and prints what the link then reports.
OPERATOR = """
import json, sys, time
from PyQt5 import Qt
sys.path.insert(0, sys.argv[1])
from wideband_link import wideband_link

application = Qt.QApplication([])
top = wideband_link()
latest = {}
top.base_station.monitor.subscribe(lambda report: latest.update({report.topic: report.fields}), ["metrics", "downlink"])
top.start()
top.show()
while len(latest) < 2 or latest["metrics"]["pattern"] < 1 or not top.dashboard._feed.snapshot().band:
    application.processEvents()
    time.sleep(0.01)
top.close()
print(json.dumps([latest["metrics"], latest["downlink"]]))
"""


def test_the_app_opens_without_errors(edit):
    editor = edit("wideband_link")
    assert not editor.errors()
    settings = editor.graph.namespace["link"].settings
    assert (settings.training.tones, settings.simulation.delay_spread) == (52, 50e-9)


def test_a_flowgraph_saved_without_the_new_fields_stays_narrowband(edit):
    editor = edit(ROOT / "tests/release/version1/apps/simulated_link.grc")
    assert not editor.errors()
    settings = editor.graph.namespace["link"].settings
    assert (settings.training.tones, settings.simulation.delay_spread) == (1, 0)


def test_the_window_closes_the_loop_and_draws_the_band(user, display, tmp_path):
    result = user.run("grcc", "-o", tmp_path, ROOT / "apps/wideband_link.grc")
    assert not re.search("warning|error|traceback", result.stdout + result.stderr, re.IGNORECASE)
    assert (tmp_path / "wideband_link.py").exists()
    result = user.run(user.python, "-c", OPERATOR, tmp_path, DISPLAY=display)
    assert result.returncode == 0, result.stderr
    line, downlink = json.loads(result.stdout.splitlines()[-1])
    assert line["good"] and line["nmse_db"] < -25
    assert line["delay_spread_ns"] == pytest.approx(71, abs=10)
    assert line["sum_rate"]["mmse"] > line["random_rate"]["mmse"] + 2
    assert downlink["sinr_db"] == pytest.approx(downlink["computed_sinr_db"], abs=1)
