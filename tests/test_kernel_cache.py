"""The compiled kernels' cache, in copies of the package that hold one small kernel."""

import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT

KERNEL = """
from risce._compiled import compiled
{statement}

@compiled
def answer():
    return {expression}
"""


def checkout(folder, statement="from risce.extra.value import VALUE", expression="VALUE"):
    package = folder / "risce"
    (package / "extra").mkdir(parents=True)
    for name in ("_compiled.py", "_dispatchers.py", "_lowering.py", "_numba_internals.py", "_progress.py"):
        shutil.copy(ROOT / "python/risce" / name, package)
    for name in ("__init__.py", "extra/__init__.py"):
        (package / name).touch()
    (package / "extra/derived.py").write_text("from risce.extra.value import VALUE\nSAME = VALUE")
    (package / "extra/kernel.py").write_text(KERNEL.format(statement=statement, expression=expression))
    return folder


def answer(folder, value, cache):
    """The kernel's result, and whether it came from the cache."""
    (folder / "risce/extra/value.py").write_text(f"VALUE = {value}")
    program = "from risce.extra.kernel import answer; print(answer(), len(answer.stats.cache_hits))"
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=folder, env=env, timeout=60)
    result, hits = map(int, printed.split())
    return result, hits > 0


@pytest.mark.parametrize(
    ("statement", "expression"),
    [
        ("from risce.extra import value", "value.VALUE"),
        ("import risce.extra.value as value", "value.VALUE"),
        ("from . import value", "value.VALUE"),
        ("from risce.extra.derived import (\n    SAME,\n)", "SAME"),
    ],
)
def test_a_change_in_any_imported_module_is_compiled_in(tmp_path, statement, expression):
    folder = checkout(tmp_path / "copy", statement, expression)
    assert [answer(folder, value, tmp_path / "cache") for value in (1, 2)] == [(1, False), (2, False)]
    assert len(list((tmp_path / "cache").glob("*/risce.extra.kernel-*"))) == 1


def test_two_checkouts_share_a_cache_folder(tmp_path):
    first, second = checkout(tmp_path / "first"), checkout(tmp_path / "second")
    answers = [answer(folder, value, tmp_path / "cache") for folder, value in ((first, 1), (second, 2), (first, 1))]
    assert answers == [(1, False), (2, False), (1, True)]


def compile_aloud(folder, set_up=""):
    """What a kernel says, with no wait before the first report or between reports."""
    program = f"""
import logging
from numba.core import event
from risce._progress import Progress
from risce.extra.kernel import answer
{set_up}
event.register("numba:compile", Progress(quiet_seconds=0, report_seconds=0.001))
print(answer())
"""
    (folder / "risce/extra/value.py").write_text("VALUE = 1")
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, env=env, capture_output=True, timeout=60)
    assert done.stdout == b"1\n"
    return done.stderr.decode()


def test_compiling_shows_progress_on_stderr_and_a_cached_kernel_is_silent(tmp_path):
    folder = checkout(tmp_path)
    said = compile_aloud(folder)
    assert said.startswith("gr-risce: compiling")
    assert "still compiling" in said
    assert compile_aloud(folder) == ""


def test_the_logger_can_silence_the_progress(tmp_path):
    assert compile_aloud(checkout(tmp_path), 'logging.getLogger("risce").setLevel(logging.WARNING)') == ""
