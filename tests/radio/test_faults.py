"""Every key of [faults] acts on the virtual radio as it does in the channel emulator."""

import numpy as np
import pytest

from risce import Link, RisceError
from risce.flowgraphs.sounding import calibrate
from risce.radios.testbed import testbed_of
from risce.radios.virtual_usrp import Usrp
from risce.settings.simulation import FaultSettings
from risce.simulation.impairments import IMPAIRMENTS
from testbed import gpio_link, radio_link, run_link

LINK = Link(antennas=2, surface={"rows": 2, "columns": 2}, simulation={"snr_db": 100}, faults={"every_frames": 1})
FAULTS = {
    "start_sample": 700,
    "timing_offsets": [3, 0],
    "frequency_offsets": [0, 200],
    "phase_drift_deg": 20,
    "clock_ppm": 500,
    "dc_db": 0,
    "settling": 5,
    "silent_user": 1,
    "stuck_from": 0.001,
    "clip_db": 0,
    "lose_samples": 50,
    "nan_samples": 3,
    "spur_db": 0,
    "image_db": -20,
    "swap_iq": True,
    "bursts": 3,
    "surface_clock_ppm": 5000,
    "walker_hz": 100,
    "phase_noise_deg": 5,
    "compression": 0.1,
    "antenna_skew": [0, 3],
    "coupling": 0.1,
    "fade_within_frame": True,
}
# These say when or how another key acts.
QUALIFIERS = {"silent_from", "every_frames", "tag_losses", "spur_hz", "burst_db", "burst_samples", "walker_db"}
# What a key needs in the other tables.
NEEDS = {"fade_within_frame": {"simulation.user_coherence_time": 0.01}}


def heard(link):
    usrp = Usrp(link, 0.5, "virtual")
    usrp.is_receiving = True
    usrp.advance(3 * link.frame_length + 3000)
    return np.hstack([packet.samples for packet in iter(lambda: usrp.receive(10**6), None)])[:, : 2 * link.frame_length]


def test_every_key_is_tried_here_and_has_an_impairment():
    assert set(FAULTS) | QUALIFIERS == set(FaultSettings.model_fields)
    assert {key for kind in IMPAIRMENTS for key in kind.keys} | {"settling"} == set(FAULTS)


@pytest.mark.parametrize("key", FAULTS)
def test_each_fault_changes_what_the_virtual_radio_hears(key):
    link = LINK.replace(NEEDS.get(key, {}))
    clean = heard(link)
    assert not np.allclose(heard(link.replace({f"faults.{key}": FAULTS[key]})), clean, atol=0.01 * clean.std())


def test_a_stepped_surface_fades_alike_however_the_clock_is_advanced():
    link = gpio_link({"simulation.user_coherence_time": 0.1, "faults.fade_within_frame": True})
    streams = []
    for steps in ([2000], [1, 333, 1666]):
        usrp = Usrp(link, 0.5, "virtual")
        usrp.is_receiving = True
        packets = []
        for _ in range(8):
            usrp.latch(np.ones(link.elements, complex))
            for step in steps:
                usrp.advance(step)
            while packet := usrp.receive(10**6):
                packets.append(packet.samples)
        streams.append(np.hstack(packets))
    np.testing.assert_array_equal(*streams)


def test_spoilt_samples_are_named_on_a_radio():
    _, lines = run_link(gpio_link({"faults.nan_samples": 2, "faults.every_frames": 3}), 8)
    assert {line["dropped"] for line in lines} == {None, "nan"}


@pytest.mark.parametrize(
    ("args", "lost", "blames_the_host"), [("virtual", 4000, False), ("virtual", 0, True), ("serial=1", 4000, True)]
)
def test_late_commands_are_put_down_to_injected_losses(args, lost, blames_the_host):
    testbed = testbed_of(gpio_link({"faults.lose_samples": lost}, args=args))
    testbed.counters["late_commands"] = 1
    (warning,) = testbed.status()["warnings"]
    assert ("free the host" in warning) == blames_the_host != ("faults.lose_samples" in warning)


def test_a_calibration_that_injected_losses_spoil_names_them():
    with pytest.raises(RisceError, match=r"faults\.lose_samples"):
        calibrate(gpio_link({"faults.lose_samples": 300, "faults.every_frames": 1}, downlink_gain=0))


def test_a_radio_that_does_not_stamp_its_losses_still_gives_no_wrong_estimate():
    faults = {"faults.lose_samples": 900, "faults.every_frames": 3, "faults.tag_losses": False, "faults.clock_ppm": 20}
    flowgraph, lines = run_link(radio_link(None, {"training.sync_slots": 31} | faults), 8)
    assert not flowgraph.reporter.status()["counters"]["overflows"]
    assert any(line["dropped"] for line in lines)
    assert max(line["nmse_db"] for line in lines if line["good"]) < -30
