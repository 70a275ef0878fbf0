"""The code for real radios, end to end against the virtual one. `pytest -s` prints the figures."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

import risce
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.simulated import SimulatedLink
from support import ROOT
from testbed import gpio_link, mean_db, run, run_link


def ideal_nmse_db(link):
    """The same channels, with no radio and no faults."""
    keys = {name: value for name, value in link.to_dict().items() if name not in ("radio", "faults")}
    return mean_db(run(SimulatedLink(risce.Link(**keys).replace({"training.sync_slots": 0}), 4)), "nmse_db")


@pytest.mark.parametrize(("name", "frames"), [("gpio", 6), ("serial", 2)])
def test_the_examples_match_the_ideal_simulation(name, frames):
    link = risce.Link.load(ROOT / f"examples/testbed-{name}.toml")
    link = link.replace({"faults.frequency_offsets": [310, -120], "faults.dc_db": 0, "faults.settling": 8})
    flowgraph, lines = run_link(link, frames)
    steered = [line for line in lines if line["pattern"]]
    nmse, ideal = mean_db(lines, "nmse_db"), ideal_nmse_db(link)
    gain, predicted = mean_db(steered, "gain_db"), mean_db(steered, "predicted_gain_db")
    print(f"\n{name}: NMSE {nmse:.2f} dB, ideal {ideal:.2f}; gain {gain:.2f} dB, predicted {predicted:.2f}")
    assert all(line["good"] for line in lines)
    assert abs(nmse - ideal) < 2
    assert abs(gain - predicted) < 1
    assert gain > 5
    assert not any(flowgraph.testbed.base_station.usrp.counts.values())


def downlink_rates(seed, calibration):
    """The ZF sum rate that the users measure, and that of ZF on the true downlink at the same peak amplitude."""
    changes = {"antennas": 4, "users": 3, "simulation.seed": seed, "simulation.snr_db": 20}
    radio = {"args": "virtual,phases=random", "downlink_gain": 10, "downlink_samples": 4096, "calibration": calibration}
    flowgraph = RadioLink(gpio_link(changes | {"beamforming.precoder": "zf"}, **radio))
    usrp, pairs = flowgraph.testbed.base_station.usrp, []
    report = flowgraph._downlink.sink._report

    def compare(sent, precoding, heard, channel):
        weights = np.linalg.pinv(channel.T)
        weights *= 0.5 / np.abs(weights).sum(axis=1).max()
        assert np.abs(sent).max() <= 0.5 + 1e-5
        pairs.append(np.log2(1 + np.abs(np.diag(channel.T @ weights)) ** 2 / usrp.noise_var).sum())
        report(sent, precoding, heard, channel)

    measured = []
    flowgraph._downlink.sink._report = compare
    flowgraph.reporter.subscribe(lambda burst: measured.append(burst.fields["sinr_db"]), ["downlink"])
    flowgraph.is_complete = lambda: len(measured) >= 2
    run(flowgraph)
    return np.log2(1 + 10 ** (np.array(measured[:2]) / 10)).sum(axis=1).mean(), np.mean(pairs[:2])


def test_calibration_brings_the_zf_rate_back():
    shares = {}
    for calibration, seeds in (("start", range(2)), (None, range(1))):
        shares[calibration] = [np.divide(*downlink_rates(seed, calibration)) for seed in seeds]
    print(f"\nshare of the ZF rate: calibrated {np.round(shares['start'], 3)}, not {np.round(shares[None], 3)}")
    assert all(0.95 < share < 1.05 for share in shares["start"])
    assert shares[None][0] < 0.7


def test_the_emulated_surface_outlasts_a_stall_of_the_process():
    radio = RadioLink(risce.Link.load(ROOT / "examples/testbed-serial.toml")).testbed.base_station
    with ExitStack() as resources:
        surface = radio.open_surface(resources)
        radio.usrp.latch = lambda coefficients: time.sleep(2.5)
        surface.apply(np.ones(256, int))
        assert surface.read().all()
