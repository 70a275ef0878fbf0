"""The radio as the meter, and the Power Tuner block on other streams."""

import time

import numpy as np
import pytest

pytest.importorskip("gnuradio.gr")

from gnuradio import blocks, gr, risce
from risce import Link, RisceError
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.radio_meter import RadioMeter
from risce.surfaces import Wiring, open_surface
from support import ROOT, cli
from testbed import radio_link

LINK = Link(surface={"rows": 2, "columns": 2, "bits": 1})
CASCADE = np.array([1, -0.8, 0.5j, -0.3 - 0.4j])


def true_db(states):
    return 20 * np.log10(np.abs(1.5 + (1 - 2 * np.asarray(states, float)) @ CASCADE))


class LateMeter(gr.sync_block):
    """A stream of dB that shows each pattern only 20 items after the surface took it."""

    def __init__(self):
        gr.sync_block.__init__(self, "late meter", None, [np.float32])
        self.surface = open_surface("simulated", LINK.settings.surface)
        self.pipe = [0.0] * 20

    def work(self, inputs, outputs):
        time.sleep(0.001)
        self.pipe += [true_db(self.surface.read())] * 10
        outputs[0][:10], self.pipe = self.pipe[:10], self.pipe[10:]
        return 10


def test_the_radio_reads_each_pattern_s_own_power():
    link = radio_link("simulated", {"simulation.snr_db": 30}, role="both", tx_gain=0)
    meter, wiring = RadioMeter(link, 1, 1, 1000, None, 20), Wiring(link.settings.surface)
    errors = []
    with meter.running() as surface:
        for states in np.random.default_rng(0).integers(2, size=(12, 8)):
            surface.apply(states)
            channel = meter._testbed.base_station.usrp.truth.at_carrier.under(wiring.from_device(states))
            errors.append(meter.read_db(states) - 20 * np.log10(abs(channel[1, 1])))
    assert np.ptp(errors) < 0.5


def test_the_command_tunes_the_example_on_the_virtual_radio(tmp_path):
    example = ROOT / "examples/tune.toml"
    assert Link.load(example).settings.radio.args == "virtual"
    result = cli("tune", example, "--meter", "radio", "--log", tmp_path / "log.csv", "--readings", 80, timeout=60)
    assert result.returncode == 0, result.stderr
    powers = np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=2)[:, 1]
    assert float(result.stdout.split(" dB measured")[0].split()[-1]) > np.median(powers[:8]) + 6


def test_the_block_waits_out_a_stream_s_delay(tmp_path):
    source, flowgraph = LateMeter(), Flowgraph("tuning", LINK)
    files = {"log": tmp_path / "log.csv", "save_pattern": tmp_path / "best.csv"}
    tuner = risce.power_tuner(LINK, "db", samples=5, sample_rate=1e3, settle=0.2, surface=source.surface, **files)
    flowgraph.connect(source, tuner)
    flowgraph.run_to_end(30)
    table = np.loadtxt(files["log"], delimiter=",", skiprows=2)
    assert len(table) == 32 and files["save_pattern"].exists()
    assert table[:, 1] == pytest.approx(true_db(table[:, 2:]), abs=1e-3)
    assert source.surface.read().tolist() == [0, 1, 0, 1]


def test_the_block_gives_up_on_a_stream_that_trickles():
    source, flowgraph = LateMeter(), Flowgraph("tuning", LINK)
    flowgraph.connect(source, risce.power_tuner(LINK, "db", timeout=0.1, surface=source.surface))
    with pytest.raises(RisceError, match="too few unbroken samples"):
        flowgraph.run_to_end(30)


def test_the_block_refuses_a_dead_stream():
    flowgraph, surface = Flowgraph("tuning", LINK), open_surface("simulated", LINK.settings.surface)
    flowgraph.connect(blocks.null_source(gr.sizeof_gr_complex), risce.power_tuner(LINK, surface=surface))
    with pytest.raises(RisceError, match="all zeros"):
        flowgraph.run_to_end(30)
