"""install-grc, grc and doctor."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from risce.cli.doctor_checks import Verdict, serial_ports
from support import COMMAND, ROOT, assert_refused

WHERE = "from gnuradio import risce; import numpy, sys; print(sys.modules['risce'].__file__, numpy.__file__, sep='\\n')"


def ours(home):
    return {path: path.stat().st_mtime_ns for path in home.rglob("*risce*") if path.is_file()}


def rows(result):
    return {line[7:21].strip(): line for line in result.stdout.splitlines()}


def without(module, folder):
    """A PYTHONPATH under which `module` cannot be imported."""
    (folder / "sitecustomize.py").write_text(f"import sys; sys.modules[{module!r}] = None")
    return str(folder)


def test_install_is_idempotent_touches_no_other_program_and_comes_off_clean(newcomer):
    path = newcomer.run(newcomer.python, "-c", "import sys; print(*sys.path, sep='\\n')").stdout.splitlines()
    result, written = newcomer.cli("install-grc"), ours(newcomer.home)
    assert all(str(file.parent) in result.stdout for file in written) and len(written) > 20
    unrelated = newcomer.run(newcomer.python, "-c", "from gnuradio import gr; import sys; print(*sys.path, sep='\\n')")
    assert all(folder.startswith(str(newcomer.home)) for folder in set(unrelated.stdout.splitlines()) - set(path))
    assert "up to date" in newcomer.cli("install-grc").stdout and ours(newcomer.home) == written

    blocks = next(file.parent for file in written if file.suffix == ".yml")
    (blocks / "risce_retired.block.yml").write_text("id: risce_retired")
    (mine := blocks / "mine.block.yml").write_text("id: mine")
    stale = newcomer.cli("doctor")
    assert (
        stale.returncode == 1 and "stale" in rows(stale)["Its blocks"] and "Fix: gr-risce install-grc" in stale.stdout
    )
    newcomer.cli("install-grc")
    assert ours(newcomer.home) == written

    assert "Removed" in newcomer.cli("install-grc", "--remove").stdout
    assert not ours(newcomer.home) and mine.exists()


def test_a_wheel_installs_and_its_numpy_does_not_hide_the_system_s(newcomer, tmp_path):
    site = tmp_path / "site"
    shutil.copytree(ROOT / "python", site, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "grc", site / "risce/grc")
    assert newcomer.cli("install-grc", PYTHONPATH=str(site)).returncode == 0
    (site / "numpy.py").write_text("raise SystemExit('the wrong NumPy')")
    package, numpy = newcomer.run(newcomer.python, "-c", WHERE).stdout.splitlines()
    assert Path(package).is_relative_to(site) and not Path(numpy).is_relative_to(site)
    site.rename(tmp_path / "moved")
    assert "run `gr-risce install-grc` again" in newcomer.run(newcomer.python, "-c", WHERE).stderr


def test_install_writes_nothing_where_it_would_not_work(newcomer, tmp_path):
    assert_refused(newcomer.cli("install-grc", PATH=str(tmp_path)), "gnuradio-companion is not on the PATH")
    assert_refused(newcomer.cli("install-grc", PYTHONNOUSERSITE="1"), "PYTHONNOUSERSITE")
    assert_refused(
        newcomer.cli("install-grc", PYTHONPATH=without("numba", tmp_path)), "numba", "--system-site-packages"
    )
    assert not ours(newcomer.home)


def test_grc_opens_a_flowgraph_with_nothing_installed(newcomer, user, platform, display, tmp_path):
    shutil.copytree(user.home / ".cache", newcomer.home / ".cache")  # Spares Companion reading every stock block.
    assert_refused(newcomer.cli("grc", "absent.grc"), "does not exist")
    assert_refused(newcomer.cli("grc"), "needs a screen")
    command, env = [*COMMAND, "grc", ROOT / "apps/simulated_link.grc"], newcomer.env | {"DISPLAY": display}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=env | {"PYTHONUNBUFFERED": "1"}, cwd=tmp_path, **pipes) as companion:
        try:
            log = "".join(iter(lambda: companion.stdout.readline() or ">>> Done\n", ">>> Done\n"))
            window = newcomer.run("xdotool", "search", "--sync", "--name", "simulated_link", DISPLAY=display)
        finally:
            companion.kill()
    assert window.returncode == 0 and str(ROOT / "grc") in log
    assert "Error" not in log and "could not be made" not in log
    assert not ours(newcomer.home)


def test_doctor_passes_a_sound_installation(user, display):
    result = user.cli("doctor", DISPLAY=display)
    assert result.returncode == 0, result.stdout
    for subject in ("Python", "GNU Radio", "NumPy", "Qt", "Screen", "Companion", "Its blocks", "gr-uhd", "ZeroMQ"):
        assert rows(result)[subject].startswith("ok")


def test_doctor_works_without_gnu_radio(newcomer, tmp_path):
    result = newcomer.cli("doctor", PYTHONPATH=without("gnuradio", tmp_path))
    assert result.returncode == 1 and not result.stderr
    assert [subject for subject, row in rows(result).items() if row.startswith("FAULT")] == ["GNU Radio"]
    assert "apt install gnuradio" in result.stdout


def test_what_is_optional_is_no_fault(newcomer, tmp_path):
    path = without("gnuradio.uhd", tmp_path)
    result = newcomer.cli("doctor", PYTHONPATH=path)
    assert result.returncode == 0
    assert all(rows(result)[subject].startswith("note") for subject in ("gr-uhd", "Screen", "Its blocks"))
    assert newcomer.run(sys.executable, "-c", "from gnuradio.risce import receiver", PYTHONPATH=path).returncode == 0


def test_a_closed_serial_port_gets_its_fix(tmp_path, monkeypatch):
    (tmp_path / "ttyUSB0").touch()
    assert serial_ports(tmp_path).verdict is Verdict.OK
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # Permissions would not hold back root.
    finding = serial_ports(tmp_path)
    assert "ttyUSB0" in finding.text and "usermod -aG" in finding.fix
