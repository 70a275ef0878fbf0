"""What `doctor` looks at. A broken library can abort the process that loads it, so a child process loads each."""

import importlib.util
import os
import platform
import shlex
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import risce
from risce._errors import RisceError
from risce.cli.installation import GET_GNURADIO, Installation, companion_python, run_python
from risce.display.screen import named_screen

# The blocks need GNU Radio 3.10.
_OLD_GNURADIO = ("3.7", "3.8", "3.9")
_GTK = """\
import gi
gi.require_version("Gtk", "3.0"), gi.require_version("PangoCairo", "1.0"), gi.require_foreign("cairo", "Context")
from gi.repository import Gtk
print(Gtk.init_check()[0])
"""
_BLAS = """\
import numpy, threadpoolctl
pools = threadpoolctl.threadpool_info()
print(", ".join(sorted({pool["internal_api"] for pool in pools if pool["user_api"] == "blas"})))
"""
_QT = """\
import os
os.environ["PYQTGRAPH_QT_LIB"] = "PyQt5"
from PyQt5 import QtCore
import pyqtgraph
print(f"PyQt5 {QtCore.PYQT_VERSION_STR}, pyqtgraph {pyqtgraph.__version__}")
"""
# This lists the modules' files and loads none, since some would search the network.
_SOAPY = """\
import ctypes, ctypes.util, pathlib
from gnuradio import soapy
modules = ctypes.CDLL(ctypes.util.find_library("SoapySDR") or soapy.soapy_python.__file__).SoapySDR_listModules
modules.restype = ctypes.POINTER(ctypes.c_char_p)
count = ctypes.c_size_t()
paths = modules(ctypes.byref(count))[: count.value]
print(", ".join(pathlib.Path(path.decode()).stem.removeprefix("lib").removesuffix("Support") for path in paths))
"""
_QT_SCREEN = """\
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
from PyQt5.QtWidgets import QApplication
print(QApplication(["gr-risce"]).platformName())
"""


class Verdict(Enum):
    """How one check came out. Only a fault makes `doctor` fail."""

    OK = "ok"
    NOTE = "note"
    """Something optional is missing, or slow."""
    FAULT = "FAULT"


class Finding(NamedTuple):
    """What one check found, and what to do about it."""

    verdict: Verdict
    text: str
    fix: str = ""


def findings() -> Iterator[tuple[str, Finding]]:
    with ThreadPoolExecutor(2) as pool:
        yield from zip(_CHECKS, pool.map(_run, _CHECKS.values()), strict=True)


def companion_problem(python: str, open_screen: bool) -> str | None:
    """Why `python` cannot show Companion's window, and the remedy."""
    try:
        run_python(python, "from gnuradio import gr")
    except RisceError as error:
        return f"{python} cannot load GNU Radio ({error}); see `gr-risce doctor`"
    try:
        has_screen = run_python(python, _GTK) == "True"
    except RisceError as error:
        return f"Companion cannot load GTK ({error}); apt install gir1.2-gtk-3.0 python3-gi-cairo"
    if open_screen and not has_screen:
        return "Companion needs a screen; start it from a desktop, or over `ssh -X`"
    return None


def _run(check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except (RisceError, OSError) as error:
        return Finding(Verdict.FAULT, str(error), "install gr-risce again; in a checkout, delete .venv")


def _ask(code: str) -> str:
    return run_python(sys.executable, code)


def _python() -> Finding:
    return Finding(Verdict.OK, f"{platform.python_version()} at {sys.executable}, with gr-risce {risce.__version__}")


class _OtherPython(NamedTuple):
    """The Python that runs Companion, and the version of its NumPy."""

    path: str
    numpy: str


def _python_with_gnuradio() -> _OtherPython | None:
    """Companion's Python, if GNU Radio loads there."""
    try:
        python = companion_python()
        numpy = run_python(python, "from gnuradio import gr; import numpy; print(numpy.__version__)")
        return _OtherPython(python, numpy)
    except RisceError:
        return None


def _sees_gnuradio() -> bool:
    return importlib.util.find_spec("pmt") is not None


def _gnuradio() -> Finding:
    try:
        version = _ask("from gnuradio import gr; print(gr.version())")
    except RisceError as error:
        fix = GET_GNURADIO
        if other := _python_with_gnuradio():
            fix = f"{other.path} has it; make the environment with `{other.path} -m venv --system-site-packages`"
            if _sees_gnuradio():
                fix = "see NumPy, below"
        return Finding(Verdict.FAULT, f"does not load, so only the library and the studies work ({error})", fix)
    release = ".".join(version.lstrip("v").split(".")[:2])
    if release in _OLD_GNURADIO:
        return Finding(Verdict.FAULT, f"{version} is too old", GET_GNURADIO)
    return Finding(Verdict.OK, version)


def _numpy() -> Finding:
    own = _ask("import numpy; print(numpy.__version__)")
    other = _python_with_gnuradio() if _sees_gnuradio() else None
    if other is None:
        return Finding(Verdict.OK, own)
    if other.numpy == own:
        return Finding(Verdict.OK, f"{own}, the same as GNU Radio's")
    is_same_major = own.split(".")[0] == other.numpy.split(".")[0]
    verdict = Verdict.NOTE if is_same_major else Verdict.FAULT
    fix = f"{shlex.quote(sys.executable)} -m pip install numpy=={other.numpy}"
    return Finding(verdict, f"{own} here, but GNU Radio uses {other.numpy}", fix)


def _blas() -> Finding:
    if names := _ask(_BLAS):
        return Finding(Verdict.OK, names)
    if sys.platform == "darwin":
        return Finding(Verdict.OK, "Accelerate")
    return Finding(Verdict.NOTE, "only the reference BLAS, which is slow", "apt install libopenblas0-pthread")


def _numba() -> Finding:
    version = _ask("import numba; print(numba.__version__)")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(risce.__file__).parent / "__pycache__")
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        return Finding(Verdict.NOTE, f"{version} cannot write {folder}", "set NUMBA_CACHE_DIR to a folder of your own")
    if kernels := len(list(folder.glob("risce.*/**/*.nbi"))):
        return Finding(Verdict.OK, f"{version}, with {kernels} kernels in {folder}")
    text = f"{version}, with nothing compiled yet, so the first run starts slowly"
    return Finding(Verdict.NOTE, text, "gr-risce run --headless --frames 1" if _sees_gnuradio() else "")


def _qt() -> Finding:
    try:
        return Finding(Verdict.OK, _ask(_QT))
    except RisceError as error:
        fix = "apt install python3-pyqt5 python3-pyqtgraph" if _sees_gnuradio() else "pip install PyQt5 pyqtgraph"
        return Finding(Verdict.NOTE, f"no dashboard ({error})", fix)


def _screen() -> Finding:
    named = named_screen()
    fix = "for windows, start from a desktop or over `ssh -X`"
    if not named and sys.platform != "darwin":
        return Finding(Verdict.NOTE, "none, so `run` stays in the terminal", fix)
    try:
        return Finding(Verdict.OK, f"{named} ({_ask(_QT_SCREEN)})".strip())
    except RisceError:
        return Finding(Verdict.NOTE, f"Qt cannot open {named or 'the screen'}", fix)


def _companion() -> Finding:
    try:
        python = companion_python()
        problem = companion_problem(python, open_screen=False)
    except RisceError as error:
        problem = str(error)
    if problem:
        text_and_fix = problem.rsplit("; ", 1)
        return Finding(Verdict.NOTE, *text_and_fix)
    return Finding(Verdict.OK, f"runs in {python}")


def _blocks() -> Finding:
    try:
        installation = Installation.find()
    except RisceError:
        return Finding(Verdict.NOTE, "there is no Companion to hold them")
    if not (present := installation.present()):
        return Finding(Verdict.NOTE, "not installed, so only `gr-risce grc` shows them", "gr-risce install-grc")
    if present != installation.wanted():
        text = f"stale: those in {installation.blocks} are from another version or copy of gr-risce"
        return Finding(Verdict.FAULT, text, "gr-risce install-grc")
    return Finding(Verdict.OK, f"up to date in {installation.blocks}")


def _uhd() -> Finding:
    try:
        # Only an import: anything more would search the network for radios.
        return Finding(Verdict.OK, _ask("from gnuradio import uhd; print('UHD', uhd.get_version_string())"))
    except RisceError as error:
        return Finding(Verdict.NOTE, f"no USRPs ({error})", "install a GNU Radio that has gr-uhd")


def _soapy() -> Finding:
    try:
        modules = _ask(_SOAPY)
    except RisceError as error:
        return Finding(Verdict.NOTE, f"no SoapySDR radios ({error})", "install a GNU Radio that has gr-soapy")
    if not modules:
        # Each SoapySDR sees only the modules of its own package manager.
        manager = "conda" if Path(sys.base_prefix, "conda-meta").is_dir() else "apt"
        fix = f"{manager} install soapysdr-module-hackrf, or -rtlsdr, -lms7, -bladerf; for a Pluto, SoapyPlutoSDR"
        return Finding(Verdict.NOTE, "loads, but no radio's module was found", fix)
    return Finding(Verdict.OK, f"with {modules}")


def _zeromq() -> Finding:
    version, has_curve = _ask("import zmq; print(zmq.zmq_version(), zmq.has('curve'))").split()
    if has_curve == "True":
        return Finding(Verdict.OK, f"{version}, with CURVE")
    fix = f"{shlex.quote(sys.executable)} -m pip install --ignore-installed pyzmq"
    return Finding(Verdict.NOTE, f"{version} lacks CURVE, so keys cannot be used", fix)


def serial_ports(folder: Path = Path("/dev")) -> Finding:
    """Looks at permissions only, since opening a port can restart the device on it."""
    ports = sorted(port for name in ("ttyUSB*", "ttyACM*", "cu.usb*") for port in folder.glob(name))
    if closed := [port for port in ports if not os.access(port, os.R_OK | os.W_OK)]:
        fix = f"sudo usermod -aG {_group(closed[0])} $USER, then log in again"
        return Finding(Verdict.NOTE, f"no permission for {', '.join(map(str, closed))}", fix)
    return Finding(Verdict.OK, ", ".join(map(str, ports)) or "none is plugged in")


def _group(port: Path) -> str:
    try:
        return port.group() if port.stat().st_gid else "dialout"
    except (KeyError, OSError):
        return "dialout"


_CHECKS: dict[str, Callable[[], Finding]] = {
    "Python": _python,
    "GNU Radio": _gnuradio,
    "NumPy": _numpy,
    "BLAS": _blas,
    "Numba": _numba,
    "Qt": _qt,
    "Screen": _screen,
    "Companion": _companion,
    "Its blocks": _blocks,
    "gr-uhd": _uhd,
    "gr-soapy": _soapy,
    "ZeroMQ": _zeromq,
    "Serial ports": serial_ports,
}
