import numpy as np
import pytest

from risce import RisceError
from risce.settings.surface import SurfaceSettings
from risce.surfaces import open_surface
from risce.surfaces.checkup import apply_and_verify, check_surface

PLUGIN = """
from risce.surfaces import Surface

class Panel(Surface):
    shape = (2, 3)

    def __init__(self, address, settings):
        self.log = [address]

    def apply(self, states):
        self.log.append(list(states))

    def close(self):
        self.log.append("closed")
"""


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (tmp_path / "lab_panel.py").write_text(PLUGIN)
    info = tmp_path / "lab_panel-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-panel\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[risce.surfaces]\npanel = lab_panel:Panel\nbroken = lab_panel:Missing\nsimulated = lab_panel:Panel\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_another_package_adds_a_driver(installed):
    with open_surface("Panel:bus:7") as surface:
        assert not apply_and_verify(surface, np.ones(6, int))
        assert surface.log == ["bus:7", [1] * 6]
        assert check_surface(surface, 3).read_back == 0
    assert surface.log[-1] == "closed"
    assert open_surface("simulated").shape == (8, 8)


@pytest.mark.parametrize(
    ("driver", "message"),
    [
        ("broken:", "cannot load the broken driver"),
        ("pannel:1", "did you mean 'panel'"),
        ("/dev/ttyUSB0", "write DRIVER:ADDRESS"),
        ("USRP-GPIO:FP0", r"`gr-risce run`.*\[radio\]"),
        ("simulated:0x4", "like simulated:16x16"),
    ],
)
def test_bad_addresses(installed, driver, message):
    with pytest.raises(RisceError, match=message):
        open_surface(driver)


def test_the_device_must_fit_the_link(installed):
    for keys, message in [
        ({"bits": 1}, "set rows = 2 and columns = 3"),
        ({"rows": 3, "columns": 2, "bits": 1}, "set rows = 2"),
        ({"rows": 2, "columns": 3}, "set bits = 1"),
        ({"rows": 2, "columns": 3, "bits": 2}, "set bits = 1"),
    ]:
        with pytest.raises(RisceError, match=message):
            open_surface("panel", SurfaceSettings(**keys))
    assert open_surface("panel", SurfaceSettings(rows=3, columns=2, bits=1, order="columns")).shape == (2, 3)


def test_the_simulated_surface_holds_its_own_copy_and_refuses_non_states():
    surface, states = open_surface("simulated", SurfaceSettings(rows=1, columns=3, bits=2)), np.uint8([3, 0, 2])
    surface.apply(states)
    states[:] = surface.read()[:] = 0
    for wrong in ([4, 0, 0], [0, 0], [0, 1j, 0], [0, np.nan, 0], "101"):
        with pytest.raises(RisceError):
            surface.apply(wrong)
    assert surface.read().tolist() == [3, 0, 2]
