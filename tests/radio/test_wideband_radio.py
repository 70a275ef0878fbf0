"""Combs on the virtual radio."""

import numpy as np
import pytest
from scipy.signal import resample

from risce import Link, RisceError
from risce.beamforming.amplitude import pilot_peak
from risce.beamforming.calibration import difference_deg
from risce.blocks.downlink_radio import downlink_radio
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.sounding import calibrate
from risce.radios.testbed import testbed_of
from testbed import gpio_link, mean_db, radio_link, run

WIDE = {"training.tones": 13, "simulation.delay_spread": 2e-6, "simulation.snr_db": 15}
FREE_RUNNING = {"faults.frequency_offsets": [90, -33], "faults.timing_offsets": [3.3, 40]}
OVERFLOWS = {"faults.lose_samples": 777, "faults.every_frames": 1}
SURFACES = {
    "gpio": lambda: gpio_link(WIDE | FREE_RUNNING),
    "gpio with sync slots": lambda: gpio_link(WIDE | FREE_RUNNING | {"training.sync_slots": 31}),
    "gpio, calibrated at the start": lambda: gpio_link(WIDE, calibration="start", downlink_gain=0),
    "stepped": lambda: radio_link("simulated", WIDE | FREE_RUNNING | OVERFLOWS | {"training.guard": 16}),
}


def run_until_steered(flowgraph):
    flowgraph.is_complete = lambda: flowgraph.reporter.totals.is_steered
    return run(flowgraph)


@pytest.mark.parametrize("surface", SURFACES)
def test_the_loop_closes(surface):
    lines = run_until_steered(RadioLink(SURFACES[surface]()))
    assert all(line["good"] for line in lines)
    assert mean_db(lines, "nmse_db") < -35
    assert lines[-1]["gain_db"] > 1
    assert lines[-1]["gain_db"] == pytest.approx(lines[-1]["predicted_gain_db"], abs=0.2)


def test_the_users_combs_reach_the_amplitude_and_are_not_clipped():
    flowgraph = RadioLink(gpio_link(WIDE, role="both", tx_gain=0, amplitude=0.9), 3)
    usrp = flowgraph.testbed.base_station.usrp
    send = usrp.send
    peaks = []

    def watch(samples):
        peaks.append(np.abs(samples).max(initial=0))
        send(samples)

    usrp.send = watch
    lines = run(flowgraph)
    assert 0.8 < max(peaks) <= 0.9
    assert flowgraph.reporter.status()["counters"]["limited_samples"] == usrp.counts["clipped"] == 0
    assert mean_db(lines, "nmse_db") < -35
    assert mean_db(lines, "snr_db") == pytest.approx(15, abs=1)


@pytest.mark.parametrize(("users", "tones"), [(2, 1), (1, 2), (3, 20), (4, 52)])
def test_the_peak_counts_what_lies_between_the_samples(users, tones):
    link = Link(users=users, training={"tones": tones})
    smooth = resample(link.pilots, 64 * link.settings.pilot_length, axis=1)
    assert pilot_peak(link) == pytest.approx(np.abs(smooth).max(), rel=0.015)


@pytest.mark.parametrize(("tones", "pilot_length"), [(52, 256), (208, 1024)])
def test_combs_on_air_do_not_bias_a_calibration(tones, pilot_length):
    changes = {"antennas": 4, "users": 4, "training.tones": tones, "training.pilot_length": pilot_length}
    link = radio_link("simulated", changes, downlink_gain=0)
    chains = testbed_of(link).base_station.usrp.chains
    calibration, _ = calibrate(link)
    assert difference_deg(calibration.ratios, chains.transmit_gains / chains.receive_gains) < 0.15


def test_the_downlink_carries_packets_and_the_one_carrier_block_is_refused():
    radio = {"downlink_gain": 0, "downlink_samples": 8000, "calibration": "start"}
    link = gpio_link(WIDE | {"downlink.test_traffic": True, "simulation.snr_db": 25}, **radio)
    flowgraph = RadioLink(link, frames=10)
    run(flowgraph)
    figures = flowgraph.modem.figures()
    assert (figures["delivered"] > figures["lost"] + 2).all()
    with pytest.raises(RisceError, match="one carrier"):
        downlink_radio(link.replace({"radio.calibration": None}))
