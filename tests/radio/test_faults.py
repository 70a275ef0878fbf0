"""Every key of [faults] acts on the virtual radio as it does in the channel emulator."""

import numpy as np
import pytest

from risce import Link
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
}
# These say when or how another key acts.
QUALIFIERS = {"silent_from", "every_frames", "tag_losses"}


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
    clean = heard(LINK)
    assert not np.allclose(heard(LINK.replace({f"faults.{key}": FAULTS[key]})), clean, atol=0.01 * clean.std())


def test_spoilt_samples_are_named_on_a_radio():
    _, lines = run_link(gpio_link({"faults.nan_samples": 2, "faults.every_frames": 3}), 8)
    assert {line["dropped"] for line in lines} == {None, "nan"}


def test_a_radio_that_does_not_stamp_its_losses_still_gives_no_wrong_estimate():
    faults = {"faults.lose_samples": 900, "faults.every_frames": 3, "faults.tag_losses": False, "faults.clock_ppm": 20}
    flowgraph, lines = run_link(radio_link(None, {"training.sync_slots": 31} | faults), 8)
    assert not flowgraph.reporter.status()["counters"]["overflows"]
    assert any(line["dropped"] for line in lines)
    assert max(line["nmse_db"] for line in lines if line["good"]) < -30
