"""Radios of any kind, behind the one interface."""

import subprocess
import sys
from pathlib import Path

import pytest

from gnuradio import blocks, gr
from risce import RisceError
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.sounding import calibrate
from risce.radios import testbed as testbeds
from risce.radios.base import Capabilities, Radio
from testbed import gpio_link, radio_link


class Silence(gr.hier_block2):
    """Zeros, at a radio's pace."""

    def __init__(self, rate):
        super().__init__("silence", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex))
        self._throttle = blocks.throttle(gr.sizeof_gr_complex, rate)
        self.connect(blocks.null_source(gr.sizeof_gr_complex), self._throttle, self)

    def nitems_written(self, port):
        return self._throttle.nitems_written(port)


class PlainRadio(Radio):
    """No clock, no timed commands, no pins and no message ports."""

    capabilities = Capabilities(has_clock=False, timed_commands=0)

    def open(self, setup):
        return Silence(self.link.sample_rate) if setup.kind == "receive" else blocks.null_sink(gr.sizeof_gr_complex)

    def tune(self, block, setup):
        pass


@pytest.fixture
def plain(monkeypatch):
    monkeypatch.setattr(testbeds, "make_radio", lambda link, args, key: PlainRadio(link, args))
    return {"args": "driver=plain", "user_args": "driver=other", "tx_gain": 0, "downlink_gain": 0}


def test_what_a_plain_radio_cannot_do_is_refused_unopened(plain, monkeypatch):
    monkeypatch.setattr(PlainRadio, "open", lambda *_: pytest.fail("it was opened"))
    with pytest.raises(RisceError, match="no GPIO pins"):
        RadioLink(gpio_link(role="both", **plain))
    with pytest.raises(RisceError, match="which a downlink needs"):
        RadioLink(radio_link("simulated", role="both", downlink_samples=100, **plain))
    with pytest.raises(RisceError, match="which calibration needs"):
        RadioLink(radio_link("simulated", calibration="start", **plain))
    with pytest.raises(RisceError, match="which calibration needs"):
        calibrate(radio_link("simulated", **plain))


@pytest.mark.parametrize("driver", ["simulated", None])
def test_a_plain_radio_runs_stepped_and_free_running_surfaces(plain, driver):
    changes = {"antennas": 1, "users": 1, "training.sync_slots": 31}
    flowgraph = RadioLink(radio_link(driver, changes, role="both", settle=0.001, **plain), 1 if driver else 0)
    assert flowgraph.testbed.users is not flowgraph.testbed.base_station
    if driver:
        flowgraph.run_to_end(30)
    else:
        with flowgraph.running():
            assert flowgraph.poll()


def test_rehearsing_needs_no_uhd():
    script = (
        "import sys; sys.modules['gnuradio.uhd'] = None; from testbed import *;"
        "link = gpio_link(role='both', tx_gain=0, downlink_gain=0, downlink_samples=500, calibration='start');"
        "assert run_link(link, 1)[1][0]['good']"
    )
    tests = Path(__file__).parents[1]
    paths = [str(tests), str(tests.parent / "python")]
    subprocess.run([sys.executable, "-c", f"import sys; sys.path[:0] = {paths}; {script}"], check=True, timeout=90)
