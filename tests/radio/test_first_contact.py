"""`gr-risce check` on the virtual radio, against what its link file puts in."""

import json

import numpy as np
import pytest

from risce import Link
from risce.flowgraphs.first_contact import first_contact
from risce.reporting.levels import measure_levels
from support import ROOT, assert_refused, cli

STEPPED = Link(
    antennas=2,
    surface={"rows": 4, "columns": 4, "bits": 1, "driver": "simulated"},
    training={"pilot_length": 256, "sync_slots": 0},
    radio={"args": "virtual", "frequency": 5.8e9, "rx_gain": 40},
    simulation={"snr_db": 10, "direct_db": 15},
)
BY_ITSELF = STEPPED.replace({"surface.driver": None, "training.sync_slots": 31})


def test_levels_are_those_of_the_samples():
    tone = 0.1 * np.exp(2j * np.pi * np.arange(4096) / 8)
    levels = measure_levels(np.array([tone, 0 * tone]), 8e3)
    assert (levels.rms_dbfs[0], levels.peak_dbfs[0], levels.spectrum_dbfs[0].max()) == pytest.approx(
        [-20] * 3, abs=0.01
    )
    assert levels.frequencies_hz[levels.spectrum_dbfs[0].argmax()] == 1000 and levels.rms_dbfs[1] == -200


@pytest.mark.parametrize("tones", [1, 26])
@pytest.mark.parametrize("link", [STEPPED, BY_ITSELF], ids=["stepped", "by itself"])
def test_offsets_and_the_surfaces_share_are_measured(link, tones):
    found = first_contact(link.replace({"training.tones": tones, "faults.frequency_offsets": [300, -450]}))
    assert found.is_usable
    assert found.offsets_hz == pytest.approx([300, -450], abs=5)
    assert found.switching.snr_db.mean() == pytest.approx(10 + 10 * np.log10(256 / tones), abs=4)
    assert found.switching.share_db.mean() == pytest.approx(-15, abs=5)
    assert ("share no clock" in " ".join(found.advice())) == (link is STEPPED)


@pytest.mark.parametrize(
    ("link", "changes", "words", "is_usable"),
    [
        (STEPPED, {"faults.stuck_from": 0}, "changes nothing for users 0, 1", False),
        (BY_ITSELF, {"faults.stuck_from": 0}, "does not switch", False),
        (STEPPED, {"faults.silent_user": 1}, "user 1 is not heard", False),
        (STEPPED, {"faults.dc_db": 60}, "set radio.rx_gain = 25", False),
        (STEPPED, {"simulation.snr_db": -15}, "set training.pilot_length", True),
        (STEPPED, {"simulation.direct_db": 50}, "shield it", True),
    ],
)
def test_what_to_change_is_named(link, changes, words, is_usable):
    found = first_contact(link.replace(changes))
    assert words in " ".join(found.advice())
    assert found.is_usable == is_usable


def test_the_command_on_the_examples(tmp_path):
    result = cli("check", ROOT / "examples/testbed-serial.toml", "--picture", tmp_path / "spectrum.png")
    assert result.returncode == 0 and "Nothing to change" in result.stdout and "pilots" in result.stdout
    assert (tmp_path / "spectrum.png").stat().st_size > 10000
    fields = json.loads(cli("check", ROOT / "examples/testbed-gpio.toml", "--json").stdout)
    assert fields["usable"] and min(fields["headroom_db"]) > 10
    assert_refused(cli("check", ROOT / "examples/wideband.toml"), "[radio]")
