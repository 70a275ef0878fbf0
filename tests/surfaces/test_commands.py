import os
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
from typer.testing import CliRunner

from risce import RisceError
from risce.cli import surface as surface_commands
from risce.cli.app import app
from risce.surfaces import OpenSourceRisEmulator
from support import COMMAND, assert_refused, cli


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


@contextmanager
def background(*arguments, env):
    """Yield the last word of the command's first line, and expect SIGTERM to end it cleanly."""
    process = subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=env
    )
    try:
        yield process.stdout.readline().split()[-1]
    finally:
        process.terminate()
        try:
            errors = process.communicate(timeout=20)[1]
        finally:
            process.kill()
    assert (process.returncode, errors) == (0, "")


def test_a_rehearsal_with_keys_on_a_computer_without_gnu_radio_or_numba(tmp_path):
    for name in ("gnuradio", "pmt", "numba", "scipy", "PyQt5", "matplotlib"):
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('{name} was imported')")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    pi, lab = tmp_path / "pi", tmp_path / "lab"
    assert f"{pi}.key_secret" in invoke("keys", pi)
    invoke("keys", lab)
    (tmp_path / "p.txt").write_text("1111000010100001\n" * 16)
    guard = ["--listen", "localhost:*", "--secret-key", f"{pi}.key_secret", "--allow", f"{lab}.key"]
    keys = ["--server-key", f"{pi}.key", "--secret-key", f"{lab}.key_secret"]
    with (
        background("surface", "emulate", "--port", tmp_path / "port", "--fault", "split=0.2", env=env) as device,
        background("surface", "serve", device, *guard, env=env) as driver,
    ):
        assert driver.startswith("zmq:tcp://127.0.0.1:")
        assert f"agrees.\n0x{'F0A1' * 16}\n" in invoke("surface", "set", driver, tmp_path / "p.txt", *keys)
        report = invoke("surface", "test", driver, "--patterns", 5, *keys)
        assert "5 of 5 patterns agree" in report
        assert "ms median" in report
    assert not (tmp_path / "port").is_symlink()


def test_a_link_file_wires_set_and_test(tmp_path):
    link, latched = tmp_path / "link.toml", []
    link.write_text("[surface]\nrows = 16\ncolumns = 16\nbits = 1\ngroup = [8, 8]\ndead = [[0, 9]]\norder = 'columns'")
    (tmp_path / "p.csv").write_text("0;1\n0;0")
    expected = np.zeros((16, 16))
    expected[8:, :8], expected[9, 0] = 1, 0
    with OpenSourceRisEmulator(on_latch=latched.append) as device:
        invoke("surface", "set", f"opensourceris:{device.port}", tmp_path / "p.csv", "--link", link)
        invoke("surface", "test", f"opensourceris:{device.port}", "--link", link, "--patterns", 3)
        assert np.array_equal(device.states, expected.ravel())
        assert not np.array(latched)[:, 9 * 16].any()
        device.inject("", "", "", "corrupt")
        with pytest.raises(RisceError, match=r"elements 8, 9, 10, 11 .* read back wrong"):
            invoke("surface", "test", f"opensourceris:{device.port}", "--patterns", 1)


def test_serve_refuses_the_network_before_it_binds(monkeypatch):
    monkeypatch.setattr(zmq.Socket, "bind", lambda *arguments: pytest.fail("bound"))
    monkeypatch.setattr(surface_commands, "stop_on_signals", lambda: None)
    with pytest.raises(RisceError, match="--insecure"):
        invoke("surface", "serve", "simulated", "--listen", "tcp://*:5570")


def test_gpio_is_left_to_run():
    assert_refused(cli("surface", "test", "usrp-gpio:FP0"), "gr-risce run", "[radio]")


@pytest.mark.parametrize("fault", ["late", "late=x", "late=2", "late=nan", "slow=0.1"])
def test_bad_faults(monkeypatch, fault):
    monkeypatch.setattr(surface_commands, "stop_on_signals", lambda: None)
    with pytest.raises(RisceError, match="fault"):
        invoke("surface", "emulate", "--fault", fault)
