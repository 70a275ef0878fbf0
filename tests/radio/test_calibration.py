import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import risce
from risce import RisceError
from risce.beamforming.calibration import Calibration, Sounding, difference_deg, reciprocity_ratios
from risce.files.calibration import read_calibration, write_calibration
from risce.flowgraphs.sounding import calibrate
from risce.radios.testbed import testbed_of
from support import ROOT, assert_refused, cli, gaussian
from testbed import gpio_link


def array(rng, antennas):
    """What each antenna hears of each, and the transmit over the receive gains."""
    transmit, receive = np.exp(0.2 * rng.normal(size=(2, antennas)) + 2j * np.pi * rng.random((2, antennas)))
    coupling = gaussian(rng, antennas, antennas)
    return receive[:, None] * (coupling + coupling.T) * transmit, transmit / receive


@given(st.integers(2, 12), st.integers(0, 1000))
def test_the_ratios_are_exact_without_noise(antennas, seed):
    heard, ratios = array(np.random.default_rng(seed), antennas)
    found = reciprocity_ratios(heard)
    assert np.allclose(found / found[0], ratios / ratios[0])


def sounded(level, dead=None):
    """With a delay, a drifting phase, DC, and a user's pilot that is louder than the antennas."""
    rng, sounding = np.random.default_rng(0), Sounding(4, 0.05)
    heard, ratios = array(rng, 4)
    sent, times = np.array([sounding.waveform(antenna) for antenna in range(4)]), np.arange(sounding.samples)
    if dead is not None:
        sent[dead] = 0
    received = level * np.roll(heard @ sent, 70, axis=1) * np.exp(1e-5j * times)
    received += 0.05 + 0.1 * np.exp(0.2j * np.pi * times) + 0.01 * gaussian(rng, *received.shape)
    return sounding.solve(received), ratios


def test_sounding_copes_with_a_real_room():
    calibration, ratios = sounded(0.01)
    assert difference_deg(calibration.ratios, ratios) < 1
    assert 0.01 < calibration.error_deg < 1


@pytest.mark.parametrize(
    ("level", "dead", "message"),
    [(0, None, "faintly"), (1e-4, None, "faintly"), (0.01, 2, "wired"), (1, None, "overload")],
)
def test_a_bad_sounding_is_refused(level, dead, message):
    with pytest.raises(RisceError, match=message):
        sounded(level, dead)


def test_a_radio_with_random_phases_gives_a_file_that_is_refused(tmp_path):
    link = gpio_link(args="virtual,phases=random", downlink_gain=0)
    chains = testbed_of(link).base_station.usrp.chains
    calibration, retune_deg = calibrate(link)
    assert difference_deg(calibration.ratios, chains.transmit_gains / chains.receive_gains) < 1
    write_calibration(tmp_path / "c.json", False, link, calibration, retune_deg)
    with pytest.raises(RisceError, match='calibration = "start"'):
        read_calibration(tmp_path / "c.json", link)


def test_the_file_holds_only_for_its_settings(tmp_path):
    link, path = gpio_link(downlink_gain=0), tmp_path / "c.json"
    write_calibration(path, False, link, Calibration(np.array([1, 0.9j]), 0.1), 0.2)
    good = json.loads(path.read_text())
    path.write_text(path.read_text().replace("\n", "\r\n"), "utf-16")
    assert np.allclose(read_calibration(path, link.replace({"users": 1})), [1, 0.9j])
    for key, value in (("radio.frequency", 5.7e9), ("radio.rx_gain", 3), ("antennas", 3)):
        with pytest.raises(RisceError, match=f"measured with {key}"):
            read_calibration(path, link.replace({key: value}))
    spoilt = [good | {"degrees": [0]}, good | {"magnitudes": [1, None]}, good | {"magnitudes": [1, 0]}, [], {}, "x"]
    for content in [*spoilt, good | {"version": 2}]:
        path.write_text(json.dumps(content))
        with pytest.raises(RisceError, match="calibrate` again"):
            read_calibration(path, link)


def test_calibrate_and_then_run(tmp_path):
    path = tmp_path / "link.toml"
    path.write_text((ROOT / "examples/testbed-gpio.toml").read_text().replace('"start"', '"array.json"'))
    assert risce.Link.load(path).settings.radio.args == "virtual"
    assert_refused(cli("calibrate", path, "--out", path, "--force"), "is the link file")
    result = cli("calibrate", path, "--out", tmp_path / "array.json")
    assert (result.returncode, result.stderr) == (0, "")
    result = cli("run", path, "--headless", "--frames", 5)
    assert result.returncode == 0
    (line,) = [line for line in result.stdout.splitlines() if "Downlink" in line]
    assert float(line.split("measured ")[1].split(",")[0]) > 18
