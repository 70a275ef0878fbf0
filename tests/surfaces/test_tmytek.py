import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from risce import RisceError
from risce.cli.app import app
from risce.surfaces import open_surface
from support import assert_refused, cli

GRID = np.random.default_rng(1).integers(2, size=(4, 6))


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    """The stand-in comes first on the path, so a real library is never loaded."""
    shutil.copy(Path(__file__).with_name("tlkcore_stand_in.py"), tmp_path / "tlkcore.py")
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / "state.json"
    monkeypatch.setenv("STAND_IN", str(path))
    plan(path)
    return path


def plan(state, *faults, call="setRISPattern"):
    state.write_text(json.dumps({"faults": [[call, fault] for fault in faults]}))


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_test_tune_and_set(state, tmp_path, capfd):
    assert "4 x 6 elements" in invoke("surface", "test", "tmytek:RIS-1", "--patterns", 3)
    invoke("tune", "--surface", "tmytek:RIS-1,module=2", "--readings", 32, "--save-pattern", tmp_path / "best.csv")
    held = json.loads(state.read_text())
    assert (held["module"], held["rows"]) == (2, np.loadtxt(tmp_path / "best.csv", delimiter=",").tolist())
    np.savetxt(tmp_path / "p.csv", GRID, fmt="%d")
    plan(state)
    invoke("surface", "set", "tmytek:RIS-1", tmp_path / "p.csv")
    assert json.loads(state.read_text()) == {"faults": [], "module": 1, "rows": GRID.tolist(), "released": "RIS-1"}
    assert "chatter" not in capfd.readouterr().out


def test_recovery(state):
    with open_surface("tmytek:RIS-1", timeout=0.4) as surface:
        for faults, counts in [(["refuse"], (1, 0)), (["raise", "refuse"], (3, 1)), (["hang"], (4, 2))]:
            plan(state, *faults)
            surface.apply(GRID)
            assert json.loads(state.read_text())["rows"] == GRID.tolist()
            assert (surface.retries, surface.restarts) == counts
        plan(state, "crash", "hang")
        with pytest.raises(RisceError, match=r"no answer from RIS-1.*check its power"):
            surface.apply(GRID)
        plan(state, "refuse")
        with pytest.raises(RisceError, match=r"refuses the pattern \(not now\)"):
            surface.apply(GRID)
        surface.apply(GRID)
    with pytest.raises(RisceError, match="closed"):
        surface.apply(GRID)


@pytest.mark.parametrize(
    ("address", "call", "fault", "words"),
    [
        ("", "", "", "serial number"),
        ("RIS-1,module=x", "", "", "not a number"),
        ("RIS-1,module=3", "", "", "choose from 1, 2"),
        ("RIS-2", "", "", "found only RIS-1"),
        ("RIS-1", "initDev", "refuse", "close any other program"),
        ("RIS-1", "scanDevices", "crash", "crashed"),
        ("RIS-1", "scanDevices", "hang", "no answer"),
    ],
)
def test_failures_to_open(state, address, call, fault, words):
    plan(state, fault, call=call)
    with pytest.raises(RisceError, match=words):
        open_surface(f"tmytek:{address}", open_timeout=0.5 if fault == "hang" else 30)


def test_a_missing_library_is_a_short_error(tmp_path):
    (tmp_path / "tlkcore.py").write_text("raise ModuleNotFoundError('no tlkcore')")
    path = f"{tmp_path}:{Path(__file__).parents[2] / 'python'}"
    assert_refused(cli("surface", "test", "tmytek:RIS-1", env={"PYTHONPATH": path}), "install", "TMYTEK")
